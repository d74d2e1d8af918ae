"""Reads a net as `Network`s: alone, in groups of steps, or through pandapower's own loop."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ModelError, collecting_warnings, warn
from ...labels import element_name, listing
from ...linalg.arrays import Complexes, Ints
from ...network.host import Host, Profiles
from ...network.model import Network
from ...network.profiles import FLAGS, Profile, alike_steps
from ...network.solution import Solution
from . import ac, contingency, controllers, reactive, reading, writing
from .ac import AcLoadflowNotConverged, HostFlow
from .controllers import NotInBatch, in_service, is_profile
from .internals import Conversion, detached
from .keywords import (
    CONVERSION_DEFAULTS,
    HOST_KEYWORDS,
    stored_names,
    stored_options,
    warn_of_idle_keywords,
)
from .limits import read_limits
from .operating_point import at_solution, read_machines
from .profiles import changing_circuit, checked, over_steps, typical_net, warn_of_idle_profiles
from .series import Origin
from .slack import SlackShares

_CONTROL_CURE = 'Controllers act with run_control=True, in exact AC (model="ac").'
_UNSETTLED = "pandapower's control loop did not come to rest, or runpp did not converge in it."


class StepReader(Host):
    """The half of the host that reads. Steps share one conversion wherever they can."""

    def __init__(self, net: Any, keywords: Mapping[str, Any]) -> None:
        super().__init__(net, keywords)
        self._is_ac = self.options["model"] == "ac"
        self._runs_control = self._is_ac and bool(self.options.get("run_control"))
        #: The options of the host that count, from the call and from the net.
        self._given = stored_options(net) | {
            k: v for k, v in keywords.items() if k in HOST_KEYWORDS and v is not None
        }
        if self._is_ac and stored_options(net).get("distributed_slack"):
            self.options["distributed_slack"] = True
        if self._is_ac or self.options["voltage"] == "ac":
            self.options["enforce_q_lims"] = bool(self._given.get("enforce_q_lims"))
        #: The tables in which profiles switch elements on and off.
        self._switched: set[str] = set()
        self._has_started = False

    def own_keywords(self) -> Collection[str]:
        return {*HOST_KEYWORDS, *stored_names(self.net)}

    def read(self, snapshot: Hashable | None) -> Network:
        if snapshot is not None:
            raise ModelError(
                "A pandapower net has no snapshots. For a time series, use "
                "solve_series(net, profiles) or run_timeseries(net, run=run_ac_pf)."
            )
        self._has_started = True
        if "recycle" not in self.keywords:  # Else pandapower's own loop is calling.
            controllers.warn_of_idle(self.net, False, self._runs_control, _CONTROL_CURE)
            is_ignored = self.options.get("run_control") and not self._is_ac
            if is_ignored and len(self.net.controller) and not self.has_controllers:
                warn(f"run_control=True is ignored by this model. {_CONTROL_CURE}")
        elif not self.wants_reactive:
            controllers.warn_of_blind(self.net)
        net = contingency.without(self.net, [], self.out)[0]
        try:
            return self._read_steps(detached(net), [], None)
        except NotInBatch:
            return next(self._stepped_by_host(net, [], None, False))

    def read_profiles(self, profiles: Profiles) -> Iterator[Network]:
        cure = f"{_CONTROL_CURE} A ConstControl runs if no profiles are given."
        controllers.warn_of_idle(self.net, True, self._runs_control, cure)
        return self._read_series(*checked(self.net, profiles), False)

    def own_steps(self) -> Iterator[Network]:
        controllers.warn_of_idle(self.net, False, self._runs_control, _CONTROL_CURE)
        steps = self.steps = controllers.own_steps(self.net)
        try:
            profiles = controllers.own_profiles(self.net, self._runs_control)
        except NotInBatch:
            return self._stepped_by_host(self.net, [], steps, True)
        return self._read_series(*(checked(self.net, profiles) if profiles else (steps, [])), True)

    def at_solution(self, network: Network, solution: Solution) -> Network:
        if not (state := solution.state_at(0)).solved:
            return self._without_solution(network, AcLoadflowNotConverged(f"{ac.FAILURE}\n{state}"))
        origin = self._convert(network.origin.net, warns=False).origin
        slack = origin.slack
        if not self.options["distributed_slack"]:
            slack = slack.as_in_runpp(origin.conversion, self._given)
        writing.standard_tables(origin.conversion, slack, solution)
        voltage_pu = solution.phasor_pu()[0]
        return self._resting_on(network, voltage_pu, origin.conversion.work)

    def solved_by_host(self, network: Network, start: pd.DataFrame | None = None) -> Network:
        if network.ac_voltage_pu is not None:
            return network
        ac.refuse_zero_impedances(network.circuit)
        try:
            solved = ac.converged_copy(
                network.origin.net, self.keywords, self.options["distributed_slack"]
            )
        except AcLoadflowNotConverged as error:
            return self._without_solution(network, error)
        voltage_pu = ac.node_voltage_pu(solved, network.origin.conversion, network.circuit)
        network = self._resting_on(network, voltage_pu, solved)
        ac.warn_of_mismatch(network, solved)
        return network

    @property
    def has_controllers(self) -> bool:
        return not all(map(is_profile, in_service(self.net)["object"]))

    def _convert(self, net: Any, warns: bool = True) -> Network:
        if not warns:
            with collecting_warnings():
                return self._convert(net)
        options, is_shared = self.options, self.options["distributed_slack"]
        plain = ac.with_tcsc_as_impedance(net) if self._is_ac else net
        conversion = Conversion.of(plain, self._host_options, self.wants_reactive)
        circuit = reading.read_circuit(conversion)
        circuit = circuit if plain is net else ac.with_tcsc_labels(circuit, net)
        slack = SlackShares.of(conversion, circuit, is_shared)
        if options["voltage"] == "estimated" and not is_shared:
            slack = slack.as_in_runpp(conversion, self._given)
        network = reading.read_network(conversion, circuit, slack)
        is_exact = self._is_ac or options["voltage"] == "ac"
        if not is_exact:
            warn_of_idle_keywords(net, self.keywords, self._is_like_runpp)
        elif self._given.get("distributed_slack") and not is_shared:
            warn("This model ignores the net's distributed_slack=True; pass it to this call.")
        reading.warn_of_cut_off_power(conversion)
        reading.warn_of_stacked_converters(conversion)
        if options["model"] == "network":
            reading.warn_of_asymmetry(circuit, not options["losses"])
            reading.check_converters(circuit, network.scheduled_mw[0])
        if self.wants_reactive or options["voltage"] != "flat":
            network = reactive.with_set_points(network, conversion)
        if self.wants_reactive:
            network = reading.with_reactive_power(network, conversion)
            left_out = reactive.unmodelled(net, conversion, self._host_options)
            if not is_exact:
                left_out += reactive.unfollowed(conversion, self._host_options, is_shared)
            network = replace(network, unmodelled=left_out, limits=read_limits(conversion))
        return replace(network, origin=Origin(net, conversion, slack))

    def _read_series(
        self, steps: pd.Index, given: list[Profile], are_own: bool
    ) -> Iterator[Network]:
        warn_of_idle_profiles(self.net, given)
        net, given = contingency.without(detached(self.net), given, self.out)
        self.steps, self._switched = steps, {each.element for each in given if each.column in FLAGS}
        if self.options["voltage"] == "ac":
            fixed, groups = given, list(np.arange(len(steps))[:, None])
        else:
            fixed = changing_circuit(given, net, self._host_options)
            groups = alike_steps(fixed, steps)
        try:
            if fixed and self._runs_control and self.has_controllers:
                raise NotInBatch
            yield from self._in_groups(net, steps, given, fixed, groups)
        except NotInBatch:
            yield from self._stepped_by_host(net, [] if are_own else given, steps, are_own)

    def _in_groups(
        self,
        net: Any,
        steps: pd.Index,
        given: list[Profile],
        fixed: list[Profile],
        groups: list[Ints],
    ) -> Iterator[Network]:
        """Convert once for each group of steps, in which the ``fixed`` profiles agree."""
        varying, heard = [each for each in given if each not in fixed], set[str]()
        is_flat = self.options["voltage"] == "flat" and not self.wants_reactive
        for rows in groups:
            own = [each.part(rows) for each in varying]
            try:
                with collecting_warnings() as told:
                    typical = typical_net(net, [each.part(rows[:1]) for each in fixed], own)
                    network = self._read_steps(typical, own, steps[rows])
            except ModelError as error:
                if len(groups) == 1:
                    raise
                raise ModelError(f"At step {element_name(steps[rows[0]])}: {error}") from error
            except NotInBatch:
                if self._runs_control and self.has_controllers:
                    raise
                yield from self._in_groups(net, steps, given, given, list(rows[:, None]))
                continue
            for message in told:  # One that differs only in its megawatts is the same warning.
                if (key := re.sub(r"\S+ MW", "", message)) not in heard:
                    heard.add(key)
                    warn(message)
            if self.options["voltage"] == "ac":
                yield replace(network, positions=rows)
                continue
            for part in self.slices(len(rows), len(network.circuit.nodes)):
                sliced, controls = [each.part(part) for each in own], network.controls
                origin = replace(network.origin, varying=sliced)
                widened = over_steps(network, origin.conversion, sliced, steps[rows][part], is_flat)
                controls = controls and controls.part(part)
                yield replace(widened, positions=rows[part], controls=controls, origin=origin)

    def _read_steps(self, net: Any, varying: Sequence[Profile], steps: pd.Index | None) -> Network:
        """Read the net that is typical of one group of steps. Raises `NotInBatch`."""
        network = self._convert(net)
        conversion = network.origin.conversion
        if self.options["voltage"] == "ac":
            network = replace(network, snapshots=steps)
            return self.solved_by_host(network) if network.unmodelled else network
        if self._runs_control:
            controls = controllers.read_controls(net, conversion, varying, steps)
            network = replace(network, controls=controls)
        if self._is_ac and network.unmodelled:
            if network.controls or varying or (steps is not None and len(steps) > 1):
                raise NotInBatch
            network = self._with_host_solver(network, listing(network.unmodelled))
        return replace(network, snapshots=steps)

    def _stepped_by_host(
        self, net: Any, profiles: Sequence[Profile], steps: pd.Index | None, runs_profiles: bool
    ) -> Iterator[Network]:
        runs = runs_profiles, self._runs_control
        nets = controllers.stepped_by_host(net, self._host_options, profiles, steps, runs)
        for row, (own, is_settled) in enumerate(nets):
            step = None if steps is None else steps[row : row + 1]
            network = replace(self._convert(own, warns=not row), snapshots=step)
            if self._runs_control or (self._is_ac and network.unmodelled):
                lacked = [*network.unmodelled, *["the net's controllers"] * self._runs_control]
                network = self._with_host_solver(network, listing(lacked))
            elif self.options["voltage"] == "ac" and network.unmodelled:
                network = self.solved_by_host(network)
            network = replace(network, positions=np.array([row]))
            yield network if is_settled else replace(network, ac_failure=_UNSETTLED)

    def _with_host_solver(self, network: Network, lacked: str) -> Network:
        if self.warns_of_own_solver:
            warn(f"Our batched AC solver does not cover {lacked}, so runpp solves step by step.")
        origin = network.origin
        options = self._host_options | {"distributed_slack": self.options["distributed_slack"]}
        flow = HostFlow(origin.net, options, origin.conversion, network.circuit, self._runs_control)
        return replace(network, solve_by_host=flow)

    def _without_solution(self, network: Network, error: AcLoadflowNotConverged) -> Network:
        if network.snapshots is None:
            raise error
        nothing = np.full(network.scheduled_mw.shape, np.nan + 0j)
        return replace(network, ac_voltage_pu=nothing, ac_failure=str(error))

    def _resting_on(self, network: Network, voltage_pu: Complexes, solved: Any) -> Network:
        origin, is_classical = network.origin, self.options["model"] == "classical"
        conversion, is_shared = origin.conversion, self.options["distributed_slack"]
        return replace(
            at_solution(network, voltage_pu, solved, conversion, is_shared),
            machines=read_machines(solved, conversion) if is_classical else None,
            origin=replace(origin, slack=origin.slack.as_in(solved, conversion), solved=solved),
        )

    @property
    def _host_options(self) -> dict[str, Any]:
        if self._is_like_runpp:
            return self._given
        return {name: self.keywords[name] for name in CONVERSION_DEFAULTS if name in self.keywords}

    @property
    def _is_like_runpp(self) -> bool:
        """``rundcpp`` ignores the stored options, and ``runpp`` follows them."""
        return self.wants_reactive or self.options["losses"]
