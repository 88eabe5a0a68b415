"""What the tests of each protocol share, where they play a node's neighbours."""


class Lone:
    def __init__(self, node):
        self.node, self.slot = node, 0

    def sent_within(self, slots):
        end_slot, frames = self.slot + slots, []
        while (slot := max(self.node.next_slot, self.slot)) < end_slot:
            frames += self.node.transmit(slot)
            self.slot = slot + 1
        self.slot = end_slot
        return frames

    def said(self, kind):
        return [event for event in self.node.events if isinstance(event, kind)]
