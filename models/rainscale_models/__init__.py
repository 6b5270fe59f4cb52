"""What needs torch: networks, losses, training and ONNX export."""

import os

# Read as torch loads. By default its idle threads spin for milliseconds, which makes training
# many times slower on cores that anything else is using.
os.environ.setdefault("GOMP_SPINCOUNT", "3000")
