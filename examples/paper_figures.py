"""Redraws the paper's numerical figures: ``python examples/paper_figures.py --samples 10000``."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.colors import LogNorm

import gridsync_plugin as gs

#: The paper goes to 20, but a bridge of case30 is full at 19.3.
HEAVY = 19
FLOOR = 1e-16


def scaled(grid, factor):
    return grid.with_injection(factor * grid.injection)


def error(grid, **options):
    """Return |f − f_exact| / K by edge."""
    difference = gs.solve(grid, **options).flow - gs.solve(grid).flow
    return (difference / grid.capacity).abs().clip(lower=FLOOR)


def norm(grid, flow_mw):
    return np.sqrt((flow_mw**2 / grid.capacity).sum())


def error_map(ax, grid, title, lowest, highest, **options):
    gs.plot_network(gs.solve(grid), error(grid, **options), label="|error| / K", named=0, ax=ax)
    ax.collections[1].set_norm(LogNorm(lowest, highest, clip=True))
    ax.set_title(title)


def correction(case30, *_):
    figure, axes = pyplot.subplot_mosaic("aabbcc;dddeee", figsize=(12, 7), layout="constrained")
    heavy = scaled(case30, HEAVY)
    state = gs.solve(heavy)
    gs.plot_network(state, state.loading, label="|f| / K", named=0, ax=axes["a"])
    axes["a"].set_title(f"sine flow at {HEAVY}× load")
    error_map(axes["b"], heavy, "DC", 1e-7, 1e-1, method="linear")
    error_map(axes["c"], heavy, "one correction", 1e-7, 1e-1, method="corrected")
    factors, medians = np.arange(1, HEAVY + 1), {}
    for key, method, title in [("d", "linear", "DC"), ("e", "corrected", "one correction")]:
        errors = np.array([error(scaled(case30, factor), method=method) for factor in factors])
        axes[key].semilogy(factors, errors, ".", color="C0", alpha=0.4)
        axes[key].set(xlabel="load factor", ylabel="|error| / K", ylim=(FLOOR / 3, 1), title=title)
        medians[method] = np.median(errors, axis=1)
    gain = np.log10(medians["linear"] / medians["corrected"])
    print(f"The correction gains {gain[0]:.1f} decades at 1× load and {gain[-1]:.1f} at {HEAVY}×.")
    return figure


def bounds(case30, samples, rng):
    """Injections are uniform, balanced, and scaled to a uniform share of what DC can carry."""
    ratios = []
    while len(ratios) < samples:
        injection_mw = rng.uniform(-1, 1, len(case30.nodes))
        grid = case30.with_injection(injection_mw - injection_mw.mean())
        grid = scaled(grid, rng.uniform(0.05, 1) / gs.solve(grid, method="linear").loading.max())
        state, found = gs.solve(grid), gs.dc_error_bounds(grid)
        if state.solved:
            true_error = norm(grid, state.flow - found.branches["linear_mw"])
            ratios.append([found.norm_bound / true_error, found.projected_bound / true_error])
    figure, ax = pyplot.subplots(layout="constrained")
    for values, label in zip(np.transpose(ratios), ["‖ζ‖", "‖Π ζ‖"], strict=True):
        ax.hist(values, np.geomspace(1, 100, 90), alpha=0.7, log=True, label=label)
        print(f"{label} / true error: median {np.median(values):.3f}, least {values.min():.4f}.")
    ax.set(xscale="log", xlabel="bound / true error", ylabel="samples")
    ax.legend()
    return figure


def gradient(case30, *_):
    figure, axes = pyplot.subplots(1, 3, figsize=(14, 4), layout="constrained")
    steps = np.linspace(0, 2.2, 441)
    for factor in (1, 5, 10, 15, HEAVY):
        grid = scaled(case30, factor)
        exact_mw = gs.solve(grid).flow
        flows_mw = (gs.solve(grid, method="gradient", step_size=step).flow for step in steps)
        left = np.array([norm(grid, flow_mw - exact_mw) for flow_mw in flows_mw])
        axes[0].semilogy(steps, left / left[0], label=f"{factor}× load")
        print(
            f"At {factor}× load γ = {steps[left.argmin()]:.2f} leaves {left.min() / left[0]:.2%}."
        )
    axes[0].axhline(1, color="0.5", linestyle=":")
    axes[0].set(xlabel="step size γ", ylabel="error / error of DC")
    axes[0].legend()
    error_map(axes[1], scaled(case30, 10), "DC at 10× load", 1e-7, 1e-2, method="linear")
    error_map(axes[2], scaled(case30, 10), "one gradient step", 1e-7, 1e-2, method="gradient")
    return figure


def geometry(*_):
    transfer = 1.7
    edges = [(0, 1), (0, 2), (2, 1), (0, 3), (3, 1)]
    grid = gs.Grid.from_edges(edges, 1.0, [transfer, -transfer, 0, 0])
    direct, around = np.meshgrid(*[np.linspace(0, 1, 300)] * 2)
    figure, ax = pyplot.subplots(figsize=(6, 5), layout="constrained")
    for method, color, label, objective in [
        ("exact", "C0", "sine flow", lambda f: f * np.arcsin(f) + np.sqrt(1 - f**2) - 1),
        ("linear", "C1", "DC", lambda f: f**2 / 2),
    ]:
        first, second = gs.solve(grid, method=method).flow.iloc[:2]
        levels = (objective(first) + 4 * objective(second)) * np.array([0.25, 0.6, 1, 1.5])
        ax.contour(direct, around, objective(direct) + 4 * objective(around), levels, colors=color)
        ax.plot(first, second, "o", color=color, label=label, zorder=3)
    ax.plot([0, 1], [transfer / 2, (transfer - 1) / 2], "k", label=f"f₁ + 2 f₂ = {transfer}")
    ax.set(xlabel="f₁", ylabel="f₂", aspect="equal")
    ax.legend()
    return figure


def ring_samples(size, samples, rng):
    """Return the ring, and DC's and the exact flows of injections that are uniform in ±1."""
    grid = gs.Grid.from_edges([(node, (node + 1) % size) for node in range(size)], 1.0, 0.0)
    kept = np.empty((2, 0, size))
    while kept.shape[1] < samples:
        injections = rng.uniform(-1, 1, (samples, size))
        injections -= injections.mean(axis=1, keepdims=True)
        linear = gs.solve_series(grid, injections, method="linear").flow.to_numpy()
        is_valid = np.abs(linear).max(axis=1) < 1
        if is_valid.any():
            exact = gs.solve_series(grid, injections[is_valid]).flow.to_numpy()
            flows = np.array([linear[is_valid], exact])[:, np.isfinite(exact[:, 0])]
            kept = np.concatenate([kept, flows], axis=1)
    return grid, *kept[:, :samples]


def rings(_, samples, rng):
    figure, axes = pyplot.subplots(1, 3, figsize=(14, 4), layout="constrained")
    shares = {}
    for size in range(3, 21):
        grid, linear, exact = ring_samples(size, samples, rng)
        excess = np.abs(exact).max(axis=1) / np.abs(linear).max(axis=1) - 1
        shares[size] = 100 * np.mean(excess > 1e-6)
        if size == 9:
            state = gs.solve(grid.with_injection(grid.incidence @ exact[excess.argmax()]))
            gs.plot_network(state, named=1, ax=axes[0]).set_title(
                "the sample that DC underestimates most"
            )
            axes[1].bar(range(size), (np.abs(exact) - np.abs(linear))[excess.argmax()])
            axes[1].set(
                xlabel=f"edge; the fullest is {state.loading.argmax()}", ylabel="loading less DC's"
            )
    axes[2].bar(list(shares), list(shares.values()))
    axes[2].set(
        xlabel="nodes in the ring",
        ylabel="DC too low on the fullest edge (%)",
        xticks=range(4, 21, 2),
    )
    told = ", ".join(f"{shares[size]:.1f} % for N = {size}" for size in (3, 4, 5, 10, 20))
    print(f"DC underestimates the largest loading in {told}.")
    return figure


def indicator(*_):
    figure, ax = pyplot.subplots(figsize=(5, 3.5), layout="constrained")
    loading = np.linspace(-1, 1, 401)
    ax.plot(loading, gs.heavy_loading_indicator(loading))
    ax.set(xlabel="f / K", ylabel="indicator Ĝ")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000, help="the paper takes a million")
    parser.add_argument("--folder", type=Path, default=Path("figures"))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    # The slack is the first generator, so this is the paper's adapted case.
    case30, rng = gs.read_case("case30"), np.random.default_rng(0)
    for draw in (correction, bounds, gradient, geometry, rings, indicator):
        figure = draw(case30, arguments.samples, rng)
        figure.savefig(arguments.folder / f"{draw.__name__}.png", dpi=80)
        pyplot.close(figure)


if __name__ == "__main__":
    main()
