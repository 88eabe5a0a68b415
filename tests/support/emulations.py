"""Small scenarios for the tests of the emulator."""

from itertools import pairwise
from random import Random

from controller.scenario import parse_scenario


def line_text(names="abc", extra="", delivery=0.9, probability=0.3, sinks=None):
    links = ", ".join(
        f'{{ from = "{a}", to = "{b}", delivery = {delivery} }}' for a, b in pairwise(names)
    )
    return (
        f'[multicast]\nprotocol = "flow"\nsource = "{names[0]}"\n'
        f"sinks = {list(sinks or names[-1:])}\n"
        f"[network]\nlinks = [{links}]\n[access]\nprobability = {probability}\n"
        f"[coding]\ngeneration_size = 8\nsymbol_size = 200\n{extra}\n"
    )


def line(*arguments, **options):
    return parse_scenario(line_text(*arguments, **options))


def random_file(folder, length=4000):
    path = folder / "data.bin"
    path.write_bytes(Random(length).randbytes(length))
    return path
