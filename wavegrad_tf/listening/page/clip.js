// One clip. It plays only once all of it has arrived, as a stutter would be rated as the speech's.

const PATIENCE_MS = 8000; // Without any progress.
const SLACK = 0.15; // Seconds of a clip that may go unplayed.

const audio = new Audio(); // One for all clips: a phone lets it play again once it has been tapped.

class Clip {
  failures = 0;
  #isReady = false;
  #request;
  #watchdog;
  #isWanted = false;

  /** `on` has `loading(words)`, `playing()`, `heard()` and `failed(reason)`. */
  constructor(token, on) {
    Object.assign(this, { token, on });
    this.#load();
  }

  play() {
    this.#isWanted = true;
    if (!this.#request) this.#load();
    if (!this.#isReady) return;
    audio.currentTime = 0;
    this.#expectProgress();
    audio.play().catch(({ name }) => {
      // A phone may want a fresh tap after a long wait. `onerror` tells of the other causes.
      if (name === "NotAllowedError") clearTimeout(this.#watchdog);
    });
  }

  stop() {
    clearTimeout(this.#watchdog);
    this.#request?.abort();
    [this.#request, this.#isWanted, this.#isReady] = [null, false, false];
    audio.onplaying = audio.ontimeupdate = audio.onpause = audio.onerror = audio.onended = null;
    audio.pause();
    URL.revokeObjectURL(audio.src);
  }

  #load() {
    // After a failure, not the cache's copy.
    const address = `audio/${this.token}.wav${this.failures ? `?try=${Date.now()}` : ""}`;
    const request = (this.#request = new XMLHttpRequest());
    request.open("GET", address);
    request.responseType = "blob";
    request.onloadstart = request.onprogress = ({ loaded, total }) => {
      this.#expectProgress();
      this.on.loading(`Loading… ${total ? `${Math.floor((100 * loaded) / total)}%` : ""}`);
    };
    request.onload = () =>
      request.status < 400
        ? this.#arrived(URL.createObjectURL(request.response))
        : this.#fail("The clip did not load.");
    // A page may play what it may not read: a file in its folder, or a redirect to another host.
    request.onerror = () => this.#arrived(address);
    request.send();
  }

  #arrived(address) {
    clearTimeout(this.#watchdog);
    audio.onplaying = this.on.playing;
    audio.ontimeupdate = () => audio.paused || this.#expectProgress();
    audio.onpause = () => audio.paused && clearTimeout(this.#watchdog);
    audio.onerror = () => this.#fail("The clip did not load.");
    audio.onended = () => this.#ended();
    [audio.src, this.#isReady] = [address, true];
    this.on.loading("");
    if (this.#isWanted) this.play();
  }

  #ended() {
    clearTimeout(this.#watchdog);
    const [end, { played }] = [TEST.seconds[this.token] - SLACK, audio];
    if (audio.currentTime < end) return this.#fail("The clip is cut short.");
    // A phone's lock screen can skip ahead.
    if (played.length === 1 && played.start(0) <= SLACK && played.end(0) >= end) this.on.heard();
  }

  #expectProgress() {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => this.#fail("The clip does not arrive."), PATIENCE_MS);
  }

  #fail(reason) {
    this.stop();
    this.failures++;
    this.on.loading("");
    this.on.failed(reason);
  }
}
