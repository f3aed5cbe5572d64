"""`privkf bench`."""

import argparse
import contextlib
import json
import os
import platform
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import gmpy2

from privkf_ros import __version__
from privkf_ros.bench import release, roles
from privkf_ros.bench.workload import Figures
from privkf_ros.cli.text_table import format_table
from privkf_ros.crypto.accelerated import products, secret_power
from privkf_ros.replay.results.report_html import figure
from privkf_ros.runner.ros_check import has_ros

BENCH_VERSION = 1


def run(arguments: argparse.Namespace) -> int:
    """Measure each part, and print it as soon as it is done."""
    if not arguments.ifma:  # the nodes inherit it
        os.environ[products.SWITCH] = "1"
    parts: dict[str, tuple[Callable[..., Iterator[Figures]], Callable[[list[Figures]], str]]] = {
        "roles": (roles.compare, _roles_tables),
        "growth": (roles.growth, _growth_table),
        "live": (_live, _live_table),
        "release": (release.compare, _release_table),
    }
    results: Figures = {"version": BENCH_VERSION, "quick": arguments.quick, "machine": _machine()}
    if not arguments.json:
        print(f"{results['machine']}\nMilliseconds are medians, with the quartiles in brackets.")
    for name in arguments.only or parts:
        if name == "live" and not has_ros():
            print("privkf: there is no ROS here, so the live part is left out", file=sys.stderr)
            continue
        measure, tabulate = parts[name]
        print(f"Measuring {name}...", file=sys.stderr, flush=True)
        results[name] = list(measure(quick=arguments.quick))
        if not arguments.json:
            print(f"\n{tabulate(results[name])}\n", flush=True)
    if arguments.json:
        print(json.dumps(results, indent=2))
    return 0


def _live(*, quick: bool) -> Iterator[Figures]:
    from privkf_ros.bench.live import live

    return live(quick=quick)


def _machine() -> str:
    names = [platform.machine()]
    with contextlib.suppress(OSError):
        names += re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[:1]
    return (
        f"privkf_ros {__version__}; {names[-1]}, {os.cpu_count()} cores; Python "
        f"{platform.python_version()}; {gmpy2.mp_version()}; "
        f"{'with' if products.library() else 'no'} IFMA; "
        f"{'with' if secret_power.openssl() else 'no'} OpenSSL"
    )


def _ms(spread: Figures | None) -> str:
    if spread is None:
        return ""
    return f"{figure(spread['median'])} ({figure(spread['q1'])}-{figure(spread['q3'])})"


def _roles_tables(cases: list[Figures]) -> str:
    totals = []
    by_role = []
    for case in cases:
        name = f"{case['protocol']}, {case['key_bits']}, {case['noise']}"
        ours, theirs = case["product"], case["baseline"]
        cells = [name]
        for kind in ("critical", "total"):
            cells += [
                _ms(ours[f"{kind}_ms"]),
                _ms(theirs[f"{kind}_ms"]),
                f"{case[f'{kind}_ratio']:.1f}",
            ]
        totals.append(
            [*cells, f"{case['mean_total_ratio']:.1f}", f"{ours['bytes']} / {theirs['bytes']}"]
        )
        for role, times in ours["roles"].items():
            both = times, theirs["roles"].get(role, {})
            cells = [_ms(each.get(key)) for key in ("critical_ms", "total_ms") for each in both]
            by_role.append([name, role, *cells])
    which = "Protocol, key, noise"
    critical = "Critical path ms"
    total = "Total CPU ms"
    header = [
        which,
        critical,
        "Baseline",
        "Ratio",
        total,
        "Baseline",
        "Ratio",
        "Of the means",
        "Bytes / baseline",
    ]
    role_header = [which, "Role", critical, "Baseline", f"{total}, all of the role", "Baseline"]
    return format_table(header, totals) + "\n\n" + format_table(role_header, by_role)


def _growth_table(cases: list[Figures]) -> str:
    rows = [[f"{case['size']} {case['what']}", _ms(case["aggregator_ms"])] for case in cases]
    return format_table(["With", "Aggregator step ms"], rows)


def _live_table(cases: list[Figures]) -> str:
    plain = {c["rate_hz"]: c["latency_ms"]["median"] for c in cases if "plain" in c["peak_mb"]}

    def ratio_to_plain(case: Figures) -> str:
        if case["rate_hz"] not in plain:
            return ""
        return f"{case['latency_ms']['median'] / plain[case['rate_hz']]:.1f}"

    rows = [
        [
            f"{case['name']}, {case['rate_hz']} Hz",
            f"{case['delivered']:.1%}",
            f"{case['held_hz']:.0f} Hz",
            _ms(case["latency_ms"]),
            ratio_to_plain(case),
            figure(case["latency_ms"]["p99"]),
            figure(case["early_latency_ms"]["median"]),
            f"{case['first_estimate_s']:.1f} s",
            f"{max(case['peak_mb'].values()):.0f} MB",
        ]
        for case in cases
    ]
    header = [
        "Live",
        "Delivered",
        "Held",
        "Latency ms",
        "To plain",
        "p99",
        "In the first 5 s",
        "First estimate",
        "Largest node",
    ]
    cpu = [
        [
            f"{case['name']}, {case['rate_hz']} Hz",
            figure(sum(case["cpu_ms"].values())),
            ", ".join(f"{party} {ms:.2f}" for party, ms in case["cpu_ms"].items()),
        ]
        for case in cases
    ]
    return (
        format_table(header, rows)
        + "\n\n"
        + format_table(["Live", "CPU ms for each estimate", "Of each node"], cpu)
    )


def _release_table(cases: list[Figures]) -> str:
    rows = [
        [c["what"], figure(c["released"]), figure(c["today"]), f"{c['ratio']:.2f}"] for c in cases
    ]
    return format_table(["In turns", f"Release {release.COMMIT}", "Today", "Ratio"], rows)
