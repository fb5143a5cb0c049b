export type Settings = {
    sample_rate: number;
    /**
     * Samples for each frame.
     */
    hop: number;
    /**
     * Bands in each frame.
     */
    mels: number;
    /**
     * The kind of mel, if it has a name.
     */
    convention: string | null;
    /**
     * The frames that `steps` takes; 0 if the model has none.
     */
    figure_frames: number;
    stream: {
        block_frames: number;
        delay_frames: number;
        state_size: number;
    };
};
export type Mel = Float32Array | Iterable<Float32Array> | AsyncIterable<Float32Array>;
export type Playback = {
    /**
     * All that was played.
     */
    audio: Float32Array;
    /**
     * From the call until the sound began, with any wait.
     */
    firstAudioMs: number;
    /**
     * Seconds of the worker for each second of audio.
     */
    rtf: number;
    /**
     * Resolves when the last block has been heard; an abort rejects it.
     */
    ended: Promise<void>;
};
export declare class Vocoder {
    #private;
    /** @readonly */
    readonly settings: Settings;
    /**
     * Use `Vocoder.load`.
     * @param {Settings} settings
     * @private
     */
    private constructor();
    /**
     * @param {string | URL} [folder] That of `wavegrad-tf export web`; by default, this module's.
     * @param {string | URL} [runtime] The folder with LiteRT's `core` and `wasm-utils`, if it moved.
     * Either may be relative to the calling page.
     * @returns {Promise<Vocoder>}
     */
    static load(folder?: string | URL, runtime?: string | URL): Promise<Vocoder>;
    /**
     * Yields the audio, `hop` samples for each frame, in blocks as soon as they can be made.
     * @param {Mel} mel
     * @returns {AsyncGenerator<Float32Array>}
     */
    stream(mel: Mel): AsyncGenerator<Float32Array>;
    /**
     * Plays the audio while it is being made, from the moment at which no gap will follow.
     * Resolves once the last block is queued.
     * @param {Mel} mel
     * @param {BaseAudioContext | AudioNode} output At the model's rate, or blocks join with clicks.
     * @param {AbortSignal} [signal] Stops the sound and the work.
     * @param {(made: number, wait: number) => void} [onProgress] Is told the seconds of audio that
     * are made, and those until it will sound.
     * @returns {Promise<Playback>}
     */
    play(mel: Mel, output: BaseAudioContext | AudioNode, signal?: AbortSignal, onProgress?: (made: number, wait: number) => void): Promise<Playback>;
    /**
     * The paper's Figure 1: the noise, and the audio after each iteration from it. It holds up no
     * other call.
     * @param {Mel} mel Its first `figure_frames` frames are spoken.
     * @param {AbortSignal} [signal] Stops the work.
     * @returns {Promise<Float32Array[]>}
     */
    steps(mel: Mel, signal?: AbortSignal): Promise<Float32Array[]>;
    /**
     * The model's kind of mel, of mono audio at the model's rate. It holds up no other call.
     * @param {Float32Array} audio
     * @param {AbortSignal} [signal] Stops the work.
     * @returns {Promise<Float32Array>}
     */
    analyse(audio: Float32Array, signal?: AbortSignal): Promise<Float32Array>;
    /** Frees the workers. */
    close(): void;
}
