import pytest

from controller.configure import settings_for
from controller.scenario import parse_scenario


def patience_slots(protocol, generation_size, cap):
    scenario = parse_scenario(f"""
        multicast = {{ source = "a", sinks = ["b"] }}
        network.links = [{{ from = "a", to = "b", delivery = 0.9 }}]
        coding.generation_size = {generation_size}
        nodes.b.max_probability = {cap}
    """)
    return settings_for(scenario, protocol=protocol).patience_slots


@pytest.mark.parametrize(
    ("protocol", "generation_size", "cap", "slots"),
    [
        ("flow", 4, 0.01, 20_000),
        ("flow", 32, 0.01, 64_000),
        ("spread", 4, 0.5, 20_000),
        ("spread", 4, 0.01, 200_000),
        ("auto", 4, 0.01, 200_000),
    ],
)
def test_a_cap_stretches_the_default_patience(protocol, generation_size, cap, slots):
    assert patience_slots(protocol, generation_size, cap) == slots
