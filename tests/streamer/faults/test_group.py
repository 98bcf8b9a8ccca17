"""What a member tells its group."""

from contextlib import closing

from kafka.admin import MemberToRemove

from tailcast.streamer.config.loading import load_config
from tailcast.streamer.transport.kafka.sink import KafkaSink
from tests.harness.daemon import wait_for


def test_an_evicted_member_joins_again_as_the_owner_of_nothing(topics, tmp_path):
    """Or the partitions that it named and does not get back could be left without an owner for good."""
    topics.create(topics.input, partitions=4)
    config, name = load_config(topics.config(tmp_path)), f"{topics.group}.risk"

    def members():
        found = topics.admin.describe_groups([name])[name]
        return found["members"] if found["group_state"] == "Stable" else []

    with closing(KafkaSink(config.kafka, config.pipeline[0], 4, "one")) as sink, closing(sink.join()) as group:
        wait_for(lambda: group.assigned() == {0, 1, 2, 3} and members(), "the first assignment")
        evicted = members()[0]["member_id"]
        topics.admin.remove_group_members(name, [MemberToRemove(member_id=evicted)])
        wait_for(lambda: [member for member in members() if member["member_id"] != evicted], "the second")
        assert members()[0]["member_metadata"]["owned_partitions"] == []
