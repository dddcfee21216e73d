"""What a neighbour can work out from the messages that it gets."""

import asyncio
import itertools
import json
from collections import defaultdict

import numpy as np
import pytest
from msgspec.structs import replace

import dsrnode
from dsrnode import InputError
from dsrnode.collectives.masked import digits, network, ring
from dsrnode.collectives.masked.fields import Total, with_totals
from dsrnode.collectives.masked.network import MaskedNetwork, MaskedSum
from dsrnode.collectives.masked.partners import MaskKeys
from dsrnode.collectives.masked.streams import OwnKey
from dsrnode.faults.plan import Fault
from dsrnode.link.codec import encode
from dsrnode.methods.auto.operators.hermitian import from_lower_half
from dsrnode.methods.auto.operators.rows_messages import ChangeSet, GramColumns, RowCorrelations
from dsrnode.overlay.mailbox import WaveMailbox
from dsrnode.simulation.recording import read_recording
from tests.support.inject import virtually
from tests.support.masked import Sites
from tests.support.processes import run_command

ROWS, COLUMNS = 8, 12  # of each site's table, whose cells and outcomes are all yes or no
LASSO = {"problem": "lasso", "lambda": 0.01}
# The topology, the leaf whose table is wanted, and its parent.
POSITIONS = {"parent": ("path:5", "n0", "n1"), "hub": ("star:4", "n2", "n0")}


def tables(sites, seed=0):
    pooled = np.random.default_rng(seed).integers(2, size=(sites * ROWS, COLUMNS + 1)) * 1.0
    return pooled[:, :-1], pooled[:, -1]


def rows_of(name, A, b):
    return {tuple(row) for row in np.column_stack([A, b])[ROWS * int(name[1:]) :][:ROWS]}


def rebuild(requests, terms):
    """The rows that the first sums of a leaf point to.

    They give the Gram matrix G of [A b]. Each row r of that table has r G⁺ r = 1 and lies in G's
    range, and few other rows of yes and no do.
    """
    order = next(each for each in requests if isinstance(each, ChangeSet)).added
    first = next(each for each in terms if isinstance(each, RowCorrelations))
    block = next(each for each in terms if isinstance(each, GramColumns))
    assert len(order) == COLUMNS
    inner = from_lower_half(block.entries.total, COLUMNS, with_diagonal=False)
    gram = np.zeros((COLUMNS + 1, COLUMNS + 1))
    gram[np.ix_(order, order)] = inner + np.diag(block.diagonal)
    gram[-1] = gram[:, -1] = [*first.values.total, first.sums.measurement_squares]
    inverse = np.linalg.pinv(gram, rcond=1e-10)
    rows = np.array([*itertools.product((0.0, 1.0), repeat=COLUMNS + 1)])
    is_in_range = np.abs(rows @ inverse @ gram - rows).max(axis=1) < 1e-6
    has_leverage = np.abs(np.sum(rows @ inverse * rows, axis=1) - 1) < 1e-6
    return {tuple(row) for row in rows[is_in_range & has_leverage]}


def recorded(directory, position, seed=0, **options):
    """What the parent sent and got, the leaf's true rows, and the result."""
    topology, leaf, parent = POSITIONS[position]
    A, b = tables(int(topology[-1]), seed)
    result = dsrnode.simulate(A, b, topology=topology, record=directory, **LASSO, **options)
    assert result.status == "optimal"
    down, up = (directory / f"{a}-{z}.bin" for a, z in ((parent, leaf), (leaf, parent)))
    return [*read_recording(down)], [*read_recording(up)], rows_of(leaf, A, b)


class Insider:
    """All that each node knew of its masked sums: its secrets, and how each term was laid out."""

    def __init__(self, monkeypatch):
        self.pairs, self.sums, latest = {}, defaultdict(list), []
        make_sums, make_mask = MaskedNetwork._masked, network.mask

        def note_mask(pairs, purpose, words):
            latest.append(purpose)
            return make_mask(pairs, purpose, words)

        def note_sums(node, terms, layouts):
            latest.clear()
            sums = make_sums(node, terms, layouts)
            self.pairs[node.name] = node._pairs
            self.sums[node.name] += zip(terms, layouts, latest, strict=True)
            return sums

        monkeypatch.setattr(network, "mask", note_mask)
        monkeypatch.setattr(MaskedNetwork, "_masked", note_sums)

    def unmasked(self, arrived, leaf, coalition):
        """The leaf's terms, as far as these nodes can take its masks off."""
        known = {pair.secret for name in coalition for pair in self.pairs[name]}
        shared = [pair for pair in self.pairs[leaf] if pair.secret in known]
        sums = [each for each in arrived if isinstance(each, MaskedSum)]
        for each, (own_term, layout, purpose) in zip(sums, self.sums[coalition[0]], strict=True):
            words = each.words.copy()
            ring.subtract_from(words, network.mask(shared, purpose, layout.words))
            ring.add_to(words, np.full(2 * len(words), 1 << 31, np.uint32).view(ring.WORD))
            signed = (words.view(np.uint32) ^ np.uint32(1 << 31)).view(np.int32)
            totals = []
            for (_, window), slots in zip(layout._pairs, layout._slots(signed), strict=True):
                slots.flags[:] = slots.cuts[:] = slots.guard[:] = 0  # a spy heeds no warning
                totals.append(Total(digits._read(window, slots, 1).values, 0.0))
            yield with_totals(own_term, totals, is_complex=False, nodes=1)


@pytest.mark.parametrize(("position", "seed"), [*itertools.product(POSITIONS, range(2))])
def test_without_masks_a_small_table_is_rebuilt(tmp_path, position, seed):
    down, up, truth = recorded(tmp_path, position, seed)
    assert rebuild(down, up) == truth


@pytest.mark.parametrize("position", POSITIONS)
def test_with_masks_it_takes_all_the_leafs_partners_together(tmp_path, monkeypatch, position):
    insider, (_, leaf, parent) = Insider(monkeypatch), POSITIONS[position]
    down, up, truth = recorded(tmp_path, position, masked=True)
    others = sorted(insider.pairs.keys() - {leaf, parent})

    def rebuilt_by(*coalition):
        return rebuild(down, [*insider.unmasked(up, leaf, coalition)])

    assert rebuilt_by(parent, *others) == truth  # so the attack itself is sound
    assert not rebuilt_by(parent) & truth
    for accomplice in others:
        assert not rebuilt_by(parent, accomplice) & truth


@pytest.mark.parametrize("model", [{}, {"cv": 3, "intercept": True, "standardize": True}], ids=str)
def test_nothing_outside_the_masks_depends_on_which_site_holds_which_rows(model):
    """The same pooled table, dealt out in two ways, with another row count at the leaf."""

    async def unmasked_messages(dealing):
        sites = Sites(*tables(4), "star:4")
        for name, rows in zip(sites.origins, dealing, strict=True):
            A, b = (each[rows] for each in tables(4))
            sites.change_data(name, Sites(A, b, "path:1").origins["n0"].share)
        await asyncio.sleep(1)
        assert (await sites.submit("n0", **LASSO, **model, masked=True)).status == "optimal"
        sent = [message for _, message in sites.sent_by("n1")]
        assert sum(isinstance(message, MaskedSum) for message in sent) > 3
        # These hold only random keys, and counts of traffic.
        varying = ("MaskedSum", "MaskKeys", "Tally", "ExploreVote", "EchoVote")
        return {encode(each)[0] for each in sent if type(each).__name__ not in varying}

    one, other = (np.split(np.arange(32), cuts) for cuts in ([8, 16, 24], [5, 19, 25]))
    assert virtually(unmasked_messages(one)) == virtually(unmasked_messages(other))


def test_no_mask_comes_twice_in_any_round_wave_life_or_job():
    async def main():
        faults = [Fault("crash", at, at + 0.01, nodes=(name,)) for at, name in crashes]
        sites = Sites(*tables(4), "star:4", faults=tuple(faults))
        for _ in range(3):
            assert (await sites.submit("n3", **LASSO, masked=True)).status == "optimal"
        return [[message for _, message in sites.sent_by(name)] for name in ("n1", "n2", "n3")]

    crashes = [(0.02, "n1"), (0.06, "n0")]
    leaves = virtually(main())
    assert sum(isinstance(message, MaskKeys) for message in leaves[0]) > 3  # some began again
    words = np.concatenate([m.words for sent in leaves for m in sent if isinstance(m, MaskedSum)])
    # Under the masks most words are 0 or come again, so a mask that came twice would show.
    assert len(words) > 10_000 and len(np.unique(words)) == len(words)


@pytest.mark.parametrize(
    "forged", [{"public": OwnKey().public}, {"name": "n0"}], ids=["key", "name"]
)
def test_with_a_network_file_a_relay_that_swaps_a_key_is_caught(monkeypatch, forged):
    send = WaveMailbox.send

    async def swapping(mailbox, peers, channel, value):
        if isinstance(value, MaskKeys) and peers == ("n1",):
            entries = [replace(e, **forged) if e.name == "n2" else e for e in value.entries]
            value = MaskKeys(entries)
        await send(mailbox, peers, channel, value)

    async def main():
        sites = Sites(*tables(4), "star:4", has_file=True)
        honest = await sites.submit("n3", **LASSO, masked=True)
        before = len(sites.sent_by("n1"))
        monkeypatch.setattr(WaveMailbox, "send", swapping)
        outcome = await sites.submit("n3", **LASSO, masked=True)
        return honest, outcome, [message for _, message in sites.sent_by("n1")[before:]]

    honest, outcome, sent = virtually(main())
    assert honest.status == "optimal" and honest.notes == []
    assert isinstance(outcome, InputError) and "has changed a key" in str(outcome)
    assert not any(isinstance(message, MaskedSum) for message in sent)


def test_without_a_network_file_the_result_says_that_relays_were_trusted():
    result = dsrnode.simulate(*tables(3), topology="path:3", masked=True, **LASSO)
    assert result.masked and result.rows == 24 and "no relay changed a key" in result.notes[0]
    assert not any("rows" in site for site in result.per_node.values())


def test_anyone_can_record_a_link_and_read_it(tmp_path):
    A, b = tables(3)
    np.savez(tmp_path / "data.npz", A=A, b=b)
    line = "simulate --matrix data.npz --topology path:3 --problem lasso --lambda 1 --record seen"
    assert run_command(*line.split(), cwd=tmp_path).returncode == 0
    printed = run_command("messages", "seen/n0-n1.bin", "--json", cwd=tmp_path).stdout
    seen = [json.loads(line) for line in printed.splitlines()]
    first = next(each for each in seen if each["message"] == "RowCorrelations")
    assert first["values"]["values"] == (A[:ROWS].T @ b[:ROWS]).tolist()


def test_a_recording_replaces_only_an_earlier_one_and_a_damaged_one_is_refused(tmp_path):
    for topology in ("path:3", "path:2"):
        dsrnode.simulate(*tables(3), topology=topology, record=tmp_path, **LASSO)
    assert {path.name for path in tmp_path.iterdir()} == {
        "n0-n1.bin",
        "n1-n0.bin",
        "recording.json",
    }
    (tmp_path / "n2-n1.bin").write_bytes((tmp_path / "n0-n1.bin").read_bytes()[:-1])
    with pytest.raises(InputError, match="is damaged after"):
        [*read_recording(tmp_path / "n2-n1.bin")]
    with pytest.raises(InputError, match="no part of a recording"):
        dsrnode.simulate(*tables(3), topology="path:3", record=tmp_path, **LASSO)
    assert (tmp_path / "n0-n1.bin").exists()
