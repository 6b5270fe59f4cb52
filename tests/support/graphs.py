"""ONNX files written by hand, as a user might bring them."""

from onnx import TensorProto, helper


def scaling_network(factor, upscale=1, batch="n"):
    """Multiplies its one channel by `factor`, and repeats each cell `upscale` times."""
    nodes = [
        helper.make_node("Mul", ["x", "factor"], ["scaled"]),
        helper.make_node("Resize", ["scaled", "", "scales"], ["y"]),
    ]
    graph = helper.make_graph(
        nodes,
        "scaling",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, [batch, 1, "h", "w"])],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, [batch, 1, "H", "W"])],
        [
            helper.make_tensor("factor", TensorProto.FLOAT, [], [factor]),
            helper.make_tensor("scales", TensorProto.FLOAT, [4], [1, 1, upscale, upscale]),
        ],
    )
    opsets = [helper.make_opsetid("", 17)]
    return helper.make_model(graph, opset_imports=opsets, ir_version=8).SerializeToString()
