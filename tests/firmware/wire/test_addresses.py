from firmware.config import CONTROLLER
from firmware.wire.addresses import assign_addresses


def test_names_with_one_hash_get_addresses_that_follow_each_other():
    alone = {name: assign_addresses([name])[name] for name in map(str, range(1000))}
    by_address = {address: name for name, address in alone.items()}
    name = next(name for name, address in alone.items() if by_address[address] != name)
    first, second = sorted((name, by_address[alone[name]]))
    assert assign_addresses([second, first]) == {first: alone[name], second: alone[name] + 1}
    together = set(assign_addresses(alone).values())
    assert len(together - {CONTROLLER}) == len(alone)
