# Gives the worker a GPU: docker compose -f compose.yaml -f compose.gpu.yaml up --detach
x-gpu: &gpu
  environment:
    # Fail, rather than quietly use the CPU.
    RAINSCALE_RUNTIME__DEVICE: cuda
  deploy:
    resources:
      reservations:
        devices:
          - {driver: nvidia, count: 1, capabilities: [gpu]}

services:
  worker: *gpu
  train: *gpu
