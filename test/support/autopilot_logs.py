"""Write the cases' flight as ArduPilot and satellite receivers log it."""

import datetime
import functools
import operator
import struct

import numpy as np
import pymap3d

from support.rig import SECOND, START

_GPS_WEEK, _GPS_MILLISECONDS = 2288, 252_818_000


def fixes():
    """Give seconds, latitude, longitude and height."""
    for t in np.arange(30) / 10:
        east, north, up = 1 + 0.5 * np.cos(t), -0.4 + 0.5 * np.sin(t), 0.8 + 0.1 * t
        yield t, *map(float, pymap3d.enu2geodetic(east, north, up, 10, 20, 50))


def _moment(t):
    return datetime.datetime.fromtimestamp(START / SECOND + t, datetime.timezone.utc)


def dataflash():
    def message(kind, layout, *fields):
        return b"\xa3\x95" + struct.pack(f"<B{layout}", kind, *fields)

    def described(kind, length, *texts):
        return message(128, "BB4s16s64s", kind, length, *(text.encode() for text in texts))

    parts = [
        described(128, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns"),
        described(1, 17, "GPS", "QIH", "TimeUS,GMS,GWk"),
        described(2, 31, "POS", "QLLfff", "TimeUS,Lat,Lng,Alt,RelHomeAlt,RelOriginAlt"),
        message(1, "QIH", 10**6, _GPS_MILLISECONDS, _GPS_WEEK),
    ]
    for t, latitude, longitude, height in fixes():
        degrees = round(latitude * 1e7), round(longitude * 1e7)
        parts.append(message(2, "Qiifff", round((1 + t) * 1e6), *degrees, height, 1, 1))
    return b"".join(parts)


def telemetry():
    from pymavlink.dialects.v20 import common

    link, parts = common.MAVLink(None, 1, 1), []
    for t, latitude, longitude, height in fixes():
        place = round(latitude * 1e7), round(longitude * 1e7), round(height * 1e3)
        message = link.global_position_int_encode(round(t * 1e3), *place, 900, 10, 20, 30, 0)
        parts += [struct.pack(">Q", START // 1000 + round(t * 1e6)), message.pack(link)]
    return b"".join(parts)


def nmea():
    def minutes(degrees, digits):
        return f"{int(degrees):0{digits}d}{degrees % 1 * 60:010.7f}"

    def sentence(text):
        return f"${text}*{functools.reduce(operator.xor, text.encode()):02X}\r\n"

    lines = ["4.2,M,,*5C\r\n"]  # a log often starts within a sentence
    for t, latitude, longitude, height in fixes():
        time, day = _moment(t).strftime("%H%M%S.%f")[:-4], _moment(t).strftime("%d%m%y")
        place = f"{minutes(latitude, 2)},N,{minutes(longitude, 3)},E"
        lines.append(sentence(f"GNGGA,{time},{place},1,12,0.8,{height:.3f},M,0.0,M,,"))
        lines.append(sentence(f"GNRMC,{time},A,{place},1.0,90.0,{day},,,A"))
    return "".join(lines).encode()


def gpx():
    points = (
        f'<trkpt lat="{latitude:.9f}" lon="{longitude:.9f}"><ele>{height:.3f}</ele>'
        f"<time>{_moment(t).strftime('%Y-%m-%dT%H:%M:%S.%f')[:-3]}Z</time></trkpt>"
        for t, latitude, longitude, height in fixes()
    )
    head = '<?xml version="1.0"?>\n<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">'
    return "\n".join([head, "<trk><trkseg>", *points, "</trkseg></trk></gpx>"]).encode()
