# Everything that one party sends to another, on the receiver's topic privkf/sealed/<receiver>.
# Anyone can read the routing fields; nobody else can change them or read the payload.
# docs/formats.md describes the handshake and what payloads hold.

uint8 VERSION = 1
uint8 version         # of this envelope, the handshake and the payloads; others are dropped

uint8 HELLO = 1       # asks for a session: a fresh X25519 key and an HMAC
uint8 WELCOME = 2     # grants it: a fresh X25519 key and an AEAD tag
uint8 DATA = 3        # one protocol message, sealed with ChaCha20-Poly1305
uint8 kind

string<=64 sender     # party names, as in the deployment file
string<=64 receiver
uint64 session        # random; chosen by the party that sent HELLO
uint64 sequence       # counts up in each direction of a session; accepted once

uint8[<=65536] payload
