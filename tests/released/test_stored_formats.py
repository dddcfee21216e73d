"""Files of each released format, byte for byte. Every later release must still read them."""

import numpy as np

from dsrnode.data.matrices.blocks import as_block
from dsrnode.data.share import Share
from dsrnode.node.checkpoints.file_format import pack_checkpoint, unpack_checkpoint
from dsrnode.node.checkpoints.saved_state import SavedState, Setting, Suitability, fingerprint
from dsrnode.simulation.traces import read_traces
from dsrnode.transport.keys import read_key_file

CHECKPOINT_1 = bytes.fromhex(
    "6473726e6f646520636865636b706f696e7420310a472c964594ae70726f626c656d3d627020327832c78a010302"
    "04000000020000000000000000000040000000000000000000000000000000400000000000000000000000000000"
    "0040000000000000000000000000000000400000000000000000d7b5e63e147a13400000000000000000827241dd"
    "5a421640000000000000000074e2e305cf7b2040000000000000000068744e17b23d1f4000000000000000000781"
    "a178c71601000102000000000000000000f83f0000000000000000"
)
CHECKPOINT_2 = bytes.fromhex(
    "6473726e6f646520636865636b706f696e7420320a71e34b5c86a76a6f625f6b6579aa70726f626c656d3d6270a5"
    "7368617065a3327832a66c61796f7574ac303132333435363738396162ac646174615f76657273696f6eb2343030"
    "303030303030303030303030303035a9697465726174696f6e07a5737461746581a178c716010001020000000000"
    "00000000f83f0000000000000000"
)
SETTING = Setting("problem=bp", "2x2", layout="0123456789ab", data_version=2**70 + 5)


def test_checkpoint_1():
    share = Share("rows", as_block(np.array([[1.0, 2], [3, 4]])), np.array([5.0, 6]))
    record = unpack_checkpoint(CHECKPOINT_1)
    assert (record.iteration, record.state["x"].tolist()) == (7, [1.5, 0])
    assert record.setting.job_key == "problem=bp"
    assert record.suitability(SETTING, fingerprint(share)) == Suitability.FORMAT_1
    swapped = Share("rows", as_block(np.array([[2.0, 1], [4, 3]])), share.measurements)
    assert record.suitability(SETTING, fingerprint(swapped)) == Suitability.UNUSABLE


def test_checkpoint_2():
    record = unpack_checkpoint(CHECKPOINT_2)
    assert (record.setting, record.iteration, record.state["x"].tolist()) == (SETTING, 7, [1.5, 0])
    assert pack_checkpoint(SavedState(SETTING, 7, {"x": np.array([1.5, 0])})) == CHECKPOINT_2


def test_key_1(tmp_path):
    path = tmp_path / "node.key"
    path.touch(0o600)
    path.write_text("# dsrnode secret key, format 1\n" + "01234" * 8 + "\n")
    assert read_key_file(path).public == "Gx5-4Uc2+5d4I3vZu3NdTEiOv+j}En5f-p2XTv2B"


def test_trace_1(tmp_path):
    path = tmp_path / "trace.json"
    path.write_text('{"format": 1, "traces": {"auto": [{"rounds": 3, "gap": null, "error": 0.5}]}}')
    assert read_traces(path) == {"auto": [{"rounds": 3, "error": 0.5}]}
