"""Proofs that each output and each check is the filter's own result on authentic readings.

Sources tag what they send (`at_source`). The aggregator sums the tags as it sums the ciphertexts,
and keeps a journal of what it did (`at_aggregator`). The query follows the journal with the same
filter (`replica`), and holds each decryption against the tags (`at_query`).
"""
