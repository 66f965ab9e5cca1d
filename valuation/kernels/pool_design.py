"""From one policy's terms to its lattice and network. Neither depends on the rates."""

from __future__ import annotations

import math

from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import BLOCK, compact
from valuation.kernels.layout import MOVE, Array, Flows, Record
from valuation.kernels.pool import Lattice, Sheet, cut_pieces, fill_shares, slide_frames
from valuation.kernels.pool_network import Network
from valuation.kernels.pool_wiring import gate_start, lay_rows, wire_end, wire_measure, wire_start
from valuation.kernels.schedule import mean_onset_factor
from valuation.kernels.vectors import fill

MOST_BLOCKS = 4


@inline
def _by_onset(flow: Record, covered_from: float) -> bool:
    """Whether a claim's family is too little to tell what the flow pays it."""
    return bool(flow.onset_steps or max(flow.onset_from, 0.0) not in (0.0, covered_from))


@routine
def design_lattice(
    sheet: Sheet, own: Record, draw: Array, ends_policy: bool, flows: Flows, terms: Array,
    steps: int,
) -> Lattice:  # fmt: skip
    compact()
    step, design, covered_from, slowest, fastest = sheet.step, 0, -math.inf, math.inf, 0.0
    while sheet.eliminations[design, 0] != own.elimination:
        design += 1
    elimination, counts = sheet.eliminations[design, 1], ends_policy
    for c in range(sheet.claims):
        rate = draw[c] * own.utilisation * step
        slowest, fastest = min(slowest, rate if rate else math.inf), max(fastest, rate)
    for f in range(len(terms)):
        if flows.spec[f].draws and flows.spec[f].on_claims:
            covered_from = max(covered_from, terms[f].onset_from)
    longest = elimination + min(own.years / slowest + 0.5, sheet.slide_steps)
    for f in range(len(terms)):
        flow = terms[f]
        if flows.spec[f].pooled:
            edge = flow.paid_from if flow.paid_to == math.inf else flow.paid_to
            longest = math.inf if _by_onset(flow, covered_from) else max(longest, edge / step)
            counts |= flows.spec[f].on_others > 0 or flow.paid_from < own.elimination
            for c in range(sheet.claims):
                counts |= flows.state_share[f, c] != 0.0 and not draw[c]
    depth = max(sheet.columns - 1, int(min(longest, steps)) + 1)
    blocks = own.years / (fastest / step * sheet.block_years) if own.years else 1.0
    layers = BLOCK * max(math.ceil(min(blocks, MOST_BLOCKS) - 1e-9), 1)
    families = 2 if covered_from > 0.0 else 1
    return Lattice(
        step, steps, layers, (own.years or 1.0) / (layers - 1), elimination, covered_from, depth,
        families, cut_pieces(sheet, elimination, depth, families), counts, design,
    )  # fmt: skip


@inline
def lateness(flow: Record, lattice: Lattice) -> float:
    """By how many steps a flow's first step of payment is centred after the middle of that step.

    Onsets lie on either side of their node, so this share of it really falls in the next step.
    """
    unpaid = float(flow.paid_from / lattice.step) % 1.0
    return 0.5 * unpaid if 1e-6 < unpaid < 1.0 - 1e-6 else 0.0


@inline
def _family_onsets(lattice: Lattice, family: int, k: int) -> tuple[float, float]:
    """From when, and for how long, the claims of a family that are put at node `k` begin."""
    start, end = max(k - 0.5, 0.0) * lattice.step, (k + 0.5) * lattice.step
    cover = min(max(lattice.covered_from, start), end)
    return (start, cover - start) if family else (cover, end - cover)


@routine
def wire_policy(
    net: Network, sheet: Sheet, lattice: Lattice, draw: Array, utilisation: float,
    ends_policy: bool, flows: Flows, terms: Array,
) -> int:  # fmt: skip
    """Lay out the network, and return the row of the first timed state.

    Its measures are the flows and then, if the pool ends the policy, the states. After those
    comes what each flow pays in the step of duration that it starts in, if it has a `lateness`.
    """
    compact()
    slide_frames(sheet, lattice, draw, utilisation)
    fill_shares(sheet, lattice, net.shares)
    fill(net.gates, 1.0, gate_start(lattice, 3 + 2 * len(terms)))
    for k in range(lattice.steps if lattice.families > 1 else 0):
        covered = _family_onsets(lattice, 0, k)[1] / (min(k + 0.5, 1.0) * lattice.step)
        net.gates[gate_start(lattice, 1) + k] = covered
        net.gates[gate_start(lattice, 2) + k] = 1.0 - covered
    wire_start(net, sheet, lattice)
    for f in range(len(terms)):
        flow, gate = terms[f], 3 + 2 * f
        if not flows.spec[f].pooled:
            continue
        for family in range(lattice.families if flow.onset_steps or flow.onset_from > 0.0 else 0):
            factors = net.gates[gate_start(lattice, gate + family) :]
            for k in range(lattice.steps):
                start, length = _family_onsets(lattice, family, k)
                factors[k] = 1.0 - family
                if _by_onset(flow, lattice.covered_from) and length > 0.0:
                    factors[k] = mean_onset_factor(flow, flows.steps, start, length)
        move = sheet.states - sheet.claims + f if flows.spec[f].kind == MOVE else -1
        window = flow.paid_from / lattice.step, flow.paid_to / lattice.step
        wire_measure(net, sheet, lattice, f, flows.state_share[f], move, window, gate, True)
        if lateness(flow, lattice):
            first = window[0], min(window[1], math.floor(window[0]) + 1.0)
            late = len(terms) + sheet.states + f
            wire_measure(net, sheet, lattice, late, flows.state_share[f], move, first, gate, False)
    for s in range(sheet.states if ends_policy else 0):
        move = s - sheet.claims if s >= sheet.claims + sheet.timed else -1
        unit, always = sheet.units[s], (0.0, math.inf)
        wire_measure(net, sheet, lattice, len(terms) + s, unit, move, always, 0, True)
    wire_end(net, sheet, lattice)
    return lay_rows(sheet, lattice).waiting
