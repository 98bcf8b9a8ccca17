import numpy as np
import pytest
from safetensors import numpy as safetensors

from tailcast.state_store import codec
from tailcast.state_store.codec import DamagedError, NewerFormatError, Snapshot, decode, encode
from tailcast.state_store.folder import FolderInUseError, SnapshotFiles, load, locked, pipeline_folder

SNAPSHOT = Snapshot(
    {"position": {"offset": 2**60}, "name": "é\n"},
    {"floats": np.array([[np.nan, -0.0], [5e-324, 0.1]]).T, "empty": np.zeros((0, 3), dtype=np.int64)},
)
DATA = b"".join(encode(SNAPSHOT))


def test_reads_back_every_bit():
    found = decode(DATA)
    assert found.manifest == SNAPSHOT.manifest
    for name, array in SNAPSHOT.arrays.items():
        assert (found.arrays[name].shape, found.arrays[name].tobytes()) == (array.shape, array.tobytes())


def test_any_flipped_or_missing_byte_is_noticed():
    for at in range(len(DATA)):
        for damaged in (DATA[:at], DATA[:at] + bytes([DATA[at] ^ 2]) + DATA[at + 1 :]):
            with pytest.raises(DamagedError):
                decode(damaged)


def test_a_later_format_is_told_from_damage(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(codec, "FORMAT_VERSION", codec.FORMAT_VERSION + 1)
        data = b"".join(encode(SNAPSHOT))
    with pytest.raises(NewerFormatError):
        decode(data)


def test_the_newest_and_the_last_sound_snapshot_are_kept(tmp_path):
    files, other = SnapshotFiles(tmp_path, 1), SnapshotFiles(tmp_path, 11).save(SNAPSHOT, None)
    sound = files.save(SNAPSHOT, None)
    files.save(SNAPSHOT, sound).write_bytes(b"damaged")
    newest = files.save(SNAPSHOT, sound)
    assert files.newest_first() == [newest, sound]
    assert other.exists()


def test_a_failed_write_leaves_the_earlier_snapshots(tmp_path, monkeypatch):
    files = SnapshotFiles(tmp_path, 0)
    first = files.save(SNAPSHOT, None)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        files.save(SNAPSHOT, None)
    assert list(tmp_path.iterdir()) == [first]
    assert load(first).manifest == SNAPSHOT.manifest


def test_the_lock_admits_one_holder_at_a_time(tmp_path):
    with locked(tmp_path), pytest.raises(FolderInUseError), locked(tmp_path):
        pass
    with locked(tmp_path):
        pass


@pytest.mark.parametrize("name", ["..", "../up", "/etc", ".lock", "a\\b"])
def test_no_pipeline_name_leaves_the_state_folder(tmp_path, name):
    with locked(tmp_path):
        assert pipeline_folder(tmp_path, name).resolve().parent == tmp_path.resolve()


def test_the_body_is_what_safetensors_reads():
    arrays = {
        "a": np.arange(6.0).reshape(2, 3),
        "b": np.array([True]),
        "c": np.zeros((0, 2), np.float32),
        "d": np.uint8([7]),
    }
    data = b"".join(encode(Snapshot({}, arrays)))
    for found in (safetensors.load(data[44:]), decode(data).arrays):
        assert {name: (a.dtype, a.shape, a.tolist()) for name, a in found.items()} == {
            name: (a.dtype, a.shape, a.tolist()) for name, a in arrays.items()
        }
