# wavegrad-tf export saved-model -o export/models
# docker compose -f export/compose.yaml up
services:
  wavegrad:
    image: tensorflow/serving:2.19.1
    ports:
      - "127.0.0.1:8500:8500" # gRPC
      - "127.0.0.1:8501:8501" # REST
    volumes:
      - ./models:/models/wavegrad:ro
      - ./models.config:/config/models.config:ro
      - ./batching.config:/config/batching.config:ro
    command:
      - --model_config_file=/config/models.config
      - --rest_api_timeout_in_ms=120000
      # Set BATCHING=true only if all clients use the `batched` and `wav` signatures. Else leave it
      # unset, as the server refuses a batching file while batching is off.
      - --enable_batching=${BATCHING:-false}
      - --batching_parameters_file=${BATCHING:+/config/batching.config}
