"""What needs torch: networks, losses, training and ONNX export."""
