"""What `privkf demo` and `privkf replay` run, from their flags."""

import argparse
import dataclasses
import itertools
import time
from pathlib import Path

from privkf_ros.cli.flights import flight_for
from privkf_ros.deployment.loader import parse_deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.replay.cheat import Cheat
from privkf_ros.replay.faults import Fault
from privkf_ros.replay.scenario import ReplayOptions, Scenario, plan_scenario, range_names
from privkf_ros.replay.simulator import SimulatedFlight


def scenario_for(arguments: argparse.Namespace) -> Scenario:
    """Plan the demo, or the replay."""
    if arguments.command == "demo":
        return _demo(arguments)
    if arguments.deployment and (arguments.topic or (arguments.units and not arguments.truth)):
        raise PrivkfError(
            "--deployment names its own topics and units; leave out --topic and --units"
        )
    if arguments.noise and not arguments.simulate:
        raise PrivkfError("--noise is that of simulated sensors; add --simulate COUNT")
    ranges = range_names(arguments.deployment)
    flight = flight_for(arguments.flight, arguments, ranges, arguments.truth)
    fields = {
        field.name: getattr(arguments, field.name) for field in dataclasses.fields(ReplayOptions)
    }
    return plan_scenario(flight, ReplayOptions(**fields))


def new_folder(command: str) -> Path:
    """Name a folder for results, in the working directory, that does not exist yet."""
    stem = time.strftime(f"privkf-{command}-%Y%m%d-%H%M%S")
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(Path(name) for name in names if not Path(name).exists())


def _demo(arguments: argparse.Namespace) -> Scenario:
    in_groups = arguments.protocol == "groups"
    if arguments.fusion and not in_groups:
        raise PrivkfError("--fusion belongs to Protocol 2; add --protocol groups")
    if arguments.cheat and arguments.fusion == "paper":
        raise PrivkfError("--cheat is caught by proofs, which --fusion paper lacks; leave one out")
    options = ReplayOptions(
        simulate=6 if in_groups else 4,
        groups=3 if in_groups else None,
        fusion=arguments.fusion,
        process_noise=0.5,
        seed=arguments.seed,
        colluding=1,
    )
    scenario = plan_scenario(SimulatedFlight(time.time_ns(), arguments.seconds), options)
    if arguments.fusion != "paper":
        document = scenario.document | {"verify": True}
        scenario = dataclasses.replace(
            scenario, document=document, deployment=parse_deployment(document)
        )
    if arguments.cheat:
        scenario = dataclasses.replace(scenario, cheat=Cheat(arguments.seconds))
    if not arguments.fault:
        return scenario
    sensor = next(iter(scenario.deployment.sensors))
    return dataclasses.replace(scenario, fault=Fault(arguments.fault, sensor, arguments.seconds))
