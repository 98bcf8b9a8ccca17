from itertools import islice

from tests.harness.fuzzing import fuzz


def test_damaged_files_and_messages_are_read_or_refused_and_never_crash_or_hang():
    _, files, messages = zip(*islice(fuzz(seconds=20), 120), strict=True)
    # Damage that everything survived, or nothing, would show little.
    assert set(files) == {True, False}
    assert 0 < sum(messages) < 20 * len(messages)
