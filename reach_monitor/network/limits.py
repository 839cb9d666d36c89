"""Relaxes a neuron's activation, with the help of the limits that hold for every input."""

from __future__ import annotations

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import inline_kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.relaxation import Band, relax
from reach_monitor.network.packed import ACTIVATION, PackedNetwork

_USELESS = 10.0
"""Linear bounds that are this many times wider than a neuron's limits are given up."""


@inline_kernel
def dwarfs_limits(network: PackedNetwork, neuron: int, width: float) -> bool:
    """Whether bounds of this width on a neuron's sum say far less than its limits do."""
    return width > _USELESS * (network.limits[neuron, 1] - network.limits[neuron, 0])


@inline_kernel
def within_limits(network: PackedNetwork, neuron: int, x: Interval) -> Interval:
    """Narrows bounds on a neuron's sum to its limits. A band only has to hold there."""
    return iv.intersect(x, (network.limits[neuron, 0], network.limits[neuron, 1]))


@inline_kernel
def level_if_useless(network: PackedNetwork, neuron: int, x: Interval, band: Band) -> Band:
    """Returns the band, or a level one if the sum's bounds x dwarf its limits:
    |f - middle of the image| <= radius of the image. That keeps the errors of earlier layers from
    reaching later ones."""
    if dwarfs_limits(network, neuron, x[1] - x[0]):
        middle, radius = iv.middle_and_radius(band.image)
        return Band(slope=0.0, offset=middle, error=radius, image=band.image)
    return band


@inline_kernel
def relax_within_limits(network: PackedNetwork, layer: int, neuron: int, x: Interval) -> Band:
    """Returns a band for the activation of a neuron whose sum lies in x."""
    overlap = within_limits(network, neuron, x)
    band = relax(network.layers[layer, ACTIVATION], network.parameters[layer], overlap)
    return level_if_useless(network, neuron, x, band)
