"""Cross-checks: compare sensor with sensor, and leave the odd one out.

Whoever fuses has an `admission` and a `pairing`. A manager sees its members' values, and has the
`judge` too. The aggregator sees none: it sends blinded differences to the query, which judges.
"""
