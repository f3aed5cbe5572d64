"""One self-contained page for a run. All text in it is escaped."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from privkf_ros.replay.results.skip_causes import explain
from privkf_ros.replay.sensor_timeline import STATES, USED

# Milliseconds for each step, from the paper's Table I; its hardware and key size are not stated.
_PAPER_MS = {
    "sensors": {"sensor": 7.75, "aggregator": 4.6, "query": 1.77},
    "groups": {"manager": 23.67, "aggregator": 2.31, "query": 1.77},
}
_MAX_TIMELINES = 40
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; max-width: 64rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0 } h2 { font-size: 1.15rem; margin: 2rem 0 .4rem }
img { width: 100% } p { margin: .4rem 0 } .note { color: #57606a }
.tiles { display: flex; flex-wrap: wrap; gap: .75rem; margin: 1.2rem 0 }
.tiles div { flex: 1 1 9rem; background: #f3f6fa; border-radius: 6px; padding: .7rem 1rem }
.tiles b { display: block; font-size: 1.35rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem 1.4rem .25rem 0; border-bottom: 1px solid #d8dee4 }
.warning { background: #fff6dd; border-left: 4px solid #d4a017; padding: .4rem .8rem }
.timeline { width: 100% } .timeline td { border: 0 } .timeline td + td { width: 80%; padding-right:
0 } .bar { position: relative; height: 1.1rem } .bar span { position: absolute; height: 100% } .key
{ display: inline-block; width: 1.4rem; height: .8rem; margin: 0 .3rem 0 1rem } .used { background:
#9ec5ee } .partly_skipped { background: #ecd9a0 } .skipped { background: #d4a017 } .left_out {
background: repeating-linear-gradient(45deg, #b3261e 0 4px, #e07a73 4px 7px) }
"""


def render_report(summary: dict[str, Any], plot: bytes) -> str:
    """Lay out the figures of summary.json around the plot."""
    image = base64.b64encode(plot).decode()
    parts = [
        _tag("h1", f"Private estimate of {summary['flight']}"),
        _tag("p", describe_run(summary), "note"),
        *(_tag("p", warning, "warning") for warning in summary["warnings"]),
        _tiles(summary),
        f'<img alt="The path, and the error over time" src="data:image/png;base64,{image}">',
        *_accuracy(summary),
        *_timeline(summary),
        *_times(summary),
        *_skipped(summary),
        *_one_step(summary),
        _tag("h2", "Privacy"),
        _tag("p", describe_proofs(summary)),
        *(_tag("p", line) for line in summary["audit"]["verdict"]),
    ]
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>privkf report</title>\n<style>{_STYLE}</style>\n"
        + "\n".join(parts)
        + "\n</html>\n"
    )


def describe_run(summary: dict[str, Any]) -> str:
    """Say in a few sentences what was run, and what it is scored against."""
    protocol = f"Protocol 2 ({summary['fusion']} fusion)" if summary["fusion"] else "Protocol 1"
    sensors = counted_sensors(len(summary["sensors"]), are_simulated=summary["simulated_sensors"])
    how = "through live nodes" if summary["mode"] == "live" else "offline"
    cut = ", then interrupted" if summary["interrupted"] else ""
    if summary["truth"] is None:
        scored = "Not scored: --truth names a track of positions for that."
    elif summary["truth_is_fused"]:
        scored = (
            f"Scored against the track {summary['truth']}, which is itself fused, so the error is "
            "no measure of accuracy."
        )
    elif summary.get("truth_is_aligned"):
        scored = f"Scored against the track {summary['truth']}, after fitting it to the estimate."
    else:
        scored = f"Scored against the track {summary['truth']}."
    return (
        f"{protocol}, {sensors}, {summary['key_bits']}-bit key, {how}. {summary['estimates']:,} "
        f"estimates over {summary['seconds']:.1f} s{cut}. "
        f"{scored}"
    )


def describe_proofs(summary: dict[str, Any]) -> str:
    """Say whether the estimates were proved. A stored summary may be from before proofs."""
    if not summary.get("proved"):
        return "The estimates were not proved, so they rest on an honest aggregator."
    text = "Every estimate was proved to be the filter's result on the sensors' own readings."
    if failed := summary["failed_proofs"]:
        text += f" The aggregator was caught cheating: {failed:,} proofs failed, and none was used."
    return text


def counted_sensors(count: int, *, are_simulated: bool) -> str:
    """Write, for example, "4 simulated sensors"."""
    noun = "sensors" if count > 1 else "sensor"
    return f"{count} simulated {noun}" if are_simulated else f"{count} {noun}"


def figure(value: float | None, unit: str = "", digits: int = 3) -> str:
    """Write a figure that may be missing."""
    if value is None:
        return "n/a"
    needs_more_digits = value >= 10**digits - 0.5  # once it is rounded
    number = f"{value:,.0f}" if needs_more_digits else f"{value:.{digits}g}"
    return f"{number} {unit}".strip()


def _tiles(summary: dict[str, Any]) -> str:
    latency = summary["latency_ms"] or {}
    tiles = {
        "position RMSE": figure(summary["rmse_m"], "m"),
        f"mean NEES ({len(summary['axes'])} is honest)": figure(summary["mean_nees"]),
        "estimates": "proved" if summary.get("proved") else "not proved",
        "rate": figure(summary["rate_hz"], "Hz"),
        "median latency": figure(latency.get("median"), "ms"),
        "99th percentile": figure(latency.get("p99"), "ms"),
    }
    cells = "".join(f"<div>{_tag('b', value)}{escape(name)}</div>" for name, value in tiles.items())
    return f'<div class="tiles">{cells}</div>'


def _accuracy(summary: dict[str, Any]) -> list[str]:
    rows = [
        [
            "the estimate",
            f"position {summary['axes']}",
            "",
            summary["estimates"],
            figure(summary["rmse_m"], "m"),
        ]
    ]
    rows += [[name, *_describe_sensor(sensor)] for name, sensor in summary["sensors"].items()]
    inside = summary["within_3_sigma"]
    facts = [f"The largest error is {figure(summary['max_error_m'], 'm')}."]
    if (horizontal := summary.get("level_rmse_m")) is not None and "z" in summary["axes"]:
        facts.append(f"The horizontal RMSE is {figure(horizontal, 'm')}.")
    if inside is not None:
        facts.append(f"{inside:.1%} of errors lie inside the 3-sigma band.")
    if (velocity := summary["velocity_rmse_m_s"]) is not None:
        facts.append(f"The velocity RMSE is {figure(velocity, 'm/s')}.")
    return [
        _tag("h2", "Accuracy"),
        _table(["", "Measures", "Samples", "Sent", "RMSE"], rows),
        _tag("p", " ".join(facts)),
    ]


def _describe_sensor(sensor: dict[str, Any]) -> list[object]:
    measures = sensor.get("measures", "position")  # a stored summary may have none
    error = (sensor["rmse_m_s"], "m/s") if measures == "velocity" else (sensor["rmse_m"], "m")
    return [f"{measures} {sensor['axes']}", sensor["samples"], sensor["sent"], figure(*error)]


def _timeline(summary: dict[str, Any]) -> list[str]:
    timelines = {name: each.get("timeline", []) for name, each in summary["sensors"].items()}
    end = max((spans[-1]["to"] for spans in timelines.values() if spans), default=0)
    if not end:
        return []

    def bar(span: dict[str, Any]) -> str:
        left = 100 * span["from"] / end
        width = 100 * (span["to"] - span["from"]) / end
        title = f"{span['state'].replace('_', ' ')}, {span['from']:.1f} to {span['to']:.1f} s"
        style = f"left: {left:.2f}%; width: {width:.2f}%"
        return f'<span class="{span["state"]}" title="{title}" style="{style}"></span>'

    def troubled(name: str) -> float:
        return float(sum(s["to"] - s["from"] for s in timelines[name] if s["state"] != USED))

    shown = set(sorted(timelines, key=troubled, reverse=True)[:_MAX_TIMELINES])
    rows = "".join(
        f'<tr>{_tag("td", name)}<td><div class="bar">{"".join(map(bar, spans))}</div></td></tr>\n'
        for name, spans in timelines.items()
        if name in shown
    )
    keys = "".join(
        f'<span class="key {state}"></span>{state.replace("_", " ")}' for state in STATES
    )
    more = ""
    if len(timelines) > len(shown):
        more = f" Only the {len(shown)} with the most trouble are shown."
    return [
        _tag("h2", "Each sensor over time"),
        f'<table class="timeline">\n{rows}</table>',
        f'<p class="note">From 0 to {end:.1f} s; blank where no sample came.{more}{keys}</p>',
    ]


def _one_step(summary: dict[str, Any]) -> list[str]:
    step = summary.get("one_step")
    if not step:
        return []

    def ciphertext(seen: dict[str, Any]) -> str:
        return f"{seen['starts_with']}... ({seen['bytes']:,} bytes)"

    axes = zip("xyz", step["position"], step["position_std"], strict=True)
    position = ", ".join(
        f"{axis} = {value:.4f} \N{PLUS-MINUS SIGN} {figure(std, 'm', 2)}"
        for axis, value, std in axes
        if value is not None and axis in summary["axes"]
    )
    rows = [
        [f"the report of {each['sender']}", ciphertext(each), "nothing; it is not sent there"]
        for each in step["reports"]
    ]
    rows.append(["the estimate", ciphertext(step["output"]), position])
    note = (
        f"The last step, at t = {step['t']:.3f} s. The aggregator also saw each report's stamp, "
        "H and R, and the filter's covariance."
    )
    return [
        _tag("h2", "One step, as each party saw it"),
        _table(["", "The aggregator saw", "The query read"], rows),
        _tag("p", note, "note"),
    ]


def _times(summary: dict[str, Any]) -> list[str]:
    paper = _PAPER_MS[summary["protocol"]]
    rows = [
        [
            role,
            figure(times["step"], "ms"),
            figure(times["ahead"], "ms"),
            figure(paper.get(role), "ms"),
        ]
        for role, times in summary["role_ms"].items()
    ]
    latency = (
        "from publishing a pose to receiving the odometry"
        if summary["mode"] == "live"
        else "the time that all parties compute for, one after the other"
    )
    return [
        _tag("h2", "Time for each step"),
        _table(["Role", "On the step", "Ahead, while idle", "The paper"], rows),
        _tag("p", f"The paper's hardware and key size differ. Latency is {latency}.", "note"),
    ]


def _skipped(summary: dict[str, Any]) -> list[str]:
    rows = [
        [party, cause, count, explain(cause)]
        for party, causes in summary["skipped"].items()
        for cause, count in causes.items()
    ]
    body = _table(["By", "Cause", "Count", "Meaning"], rows) if rows else _tag("p", "None.")
    return [_tag("h2", "Skipped samples"), body]


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(_tag("th", name) for name in header)]
    lines += ["".join(_tag("td", str(cell)) for cell in row) for row in rows]
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"
