/* Streams a mel through a file from `wavegrad-tf export tflite --stream-only`, on LiteRT's C API.
 *
 *     speak voice.tflite < mel.f32 > audio.f32
 *
 * Both are raw float32: frames in, samples out. Audio leaves as soon as a block of frames is there.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "litert.h"

#define MUST(call) require((call) == 0, #call " failed")

static void require(int condition, const char *message) {
  if (!condition) {
    fprintf(stderr, "error: %s\n", message);
    exit(1);
  }
}

/* The first number of that name in the file's JSON description. 0 if there is none, 1 if true. */
static long setting(LiteRtModel model, const char *name) {
  const void *stored;
  size_t size;
  require(LiteRtGetModelMetadata(model, "wavegrad_tf.json", &stored, &size) == 0,
          "this file is not from `wavegrad-tf export tflite`");
  char key[64], *json = calloc(size + 1, 1);
  require(json != NULL, "out of memory");
  snprintf(key, sizeof key, "\"%s\": ", name);
  const char *value = strstr(memcpy(json, stored, size), key);
  long number = !value ? 0 : value[strlen(key)] == 't' ? 1 : atol(value + strlen(key));
  free(json);
  return number;
}

static size_t find_stream(LiteRtModel model, LiteRtSignature *signature) {
  for (size_t index = 0;; index++) {
    const char *key;
    require(LiteRtGetModelSignature(model, index, signature) == 0,
            "this file cannot stream; export it with --stream or --stream-only");
    MUST(LiteRtGetSignatureKey(*signature, &key));
    if (strcmp(key, "stream") == 0) return index;
  }
}

static LiteRtTensorBuffer make_buffer(LiteRtEnvironment environment, LiteRtTensor tensor,
                                      LiteRtTensorBufferRequirements needs) {
  LiteRtRankedTensorType type;
  LiteRtTensorBuffer buffer;
  MUST(LiteRtGetRankedTensorType(tensor, &type));
  MUST(LiteRtCreateManagedTensorBufferFromRequirements(environment, &type, needs, &buffer));
  return buffer;
}

static void put(LiteRtTensorBuffer buffer, const float *values, size_t count) {
  void *memory;
  MUST(LiteRtLockTensorBuffer(buffer, &memory, kLiteRtTensorBufferLockModeWrite));
  memcpy(memory, values, count * sizeof(float));
  MUST(LiteRtUnlockTensorBuffer(buffer));
}

static void get(LiteRtTensorBuffer buffer, float *values, size_t count) {
  void *memory;
  MUST(LiteRtLockTensorBuffer(buffer, &memory, kLiteRtTensorBufferLockModeRead));
  memcpy(values, memory, count * sizeof(float));
  MUST(LiteRtUnlockTensorBuffer(buffer));
}

int main(int count, char **arguments) {
  require(count == 2, "usage: speak voice.tflite < mel.f32 > audio.f32");
  LiteRtEnvironment environment;
  LiteRtModel model;
  LiteRtSignature signature;
  MUST(LiteRtCreateEnvironment(0, NULL, &environment));
  require(LiteRtCreateModelFromFile(environment, arguments[1], &model) == 0,
          "the model is missing, or is no TFLite file");
  require(setting(model, "version") <= 2, "the file has a newer format than this program");
  require(!setting(model, "needs_noise"), "this example draws no noise, which the model needs");
  const size_t stream = find_stream(model, &signature);
  const long mels = setting(model, "mels"), hop = setting(model, "hop");
  const long block = setting(model, "block_frames"), state_size = setting(model, "state_size");

  LiteRtOptions options;
  LiteRtCompiledModel compiled;
  MUST(LiteRtCreateOptions(&options));
  MUST(LiteRtSetOptionsHardwareAccelerators(options, kLiteRtHwAcceleratorCpu));
  MUST(LiteRtCreateCompiledModel(environment, model, options, &compiled));

  LiteRtTensorBuffer inputs[2], outputs[2]; /* mel and state; audio and next_state. */
  for (size_t i = 0; i < 2; i++) {
    LiteRtTensor tensor;
    LiteRtTensorBufferRequirements needs;
    MUST(LiteRtGetSignatureInputTensorByIndex(signature, i, &tensor));
    MUST(LiteRtGetCompiledModelInputBufferRequirements(compiled, stream, i, &needs));
    inputs[i] = make_buffer(environment, tensor, needs);
    MUST(LiteRtGetSignatureOutputTensorByIndex(signature, i, &tensor));
    MUST(LiteRtGetCompiledModelOutputBufferRequirements(compiled, stream, i, &needs));
    outputs[i] = make_buffer(environment, tensor, needs);
  }

  /* A stream begins with a state of zeros, and frames of zeros flush its delay out. */
  float *mel = malloc(block * mels * sizeof(float)), *audio = malloc(block * hop * sizeof(float));
  float *state = calloc(state_size, sizeof(float));
  require(mel && audio && state, "out of memory");
  for (long given = 0, done = -setting(model, "delay_frames"); !feof(stdin) || done < given;
       done += block) {
    memset(mel, 0, block * mels * sizeof(float));
    const size_t bytes = fread(mel, 1, block * mels * sizeof(float), stdin);
    require(!ferror(stdin) && bytes % (mels * sizeof(float)) == 0, "the mel ends within a frame");
    given += bytes / (mels * sizeof(float));
    for (long i = 0; i < block * mels; i++) require(isfinite(mel[i]), "the mel holds NaN");

    put(inputs[0], mel, block * mels);
    put(inputs[1], state, state_size);
    MUST(LiteRtRunCompiledModel(compiled, stream, 2, inputs, 2, outputs));
    get(outputs[0], audio, block * hop);
    get(outputs[1], state, state_size);

    const long first = done < 0 ? -done : 0, end = given - done < block ? given - done : block;
    if (first < end) fwrite(audio + first * hop, sizeof(float), (end - first) * hop, stdout);
    require(fflush(stdout) == 0, "the audio cannot be written");
  }

  free(mel), free(audio), free(state);
  for (size_t i = 0; i < 2; i++) {
    LiteRtDestroyTensorBuffer(inputs[i]);
    LiteRtDestroyTensorBuffer(outputs[i]);
  }
  LiteRtDestroyCompiledModel(compiled);
  LiteRtDestroyOptions(options);
  LiteRtDestroyModel(model);
  LiteRtDestroyEnvironment(environment);
  return 0;
}
