"""From fresh X25519 keys to masks. Every primitive is one of `cryptography`'s.

secret  HKDF-SHA256 of the two partners' fresh keys, and of their lasting ones if those are known,
        for this job, these members and these two places
mask    AES-256 in counter mode, under HMAC-SHA256(secret, what is being summed)
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from cryptography.hazmat.primitives import constant_time, hashes, hmac
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from dsrnode.collectives.masked import ring
from dsrnode.link.codec import MalformedError
from dsrnode.problems.arrays import Array

KEY_BYTES = 32
_FIRST_COUNTER = bytes(16)  # each AES key serves one mask only


class OwnKey:
    def __init__(self, secret: bytes | None = None) -> None:
        """Without a `secret`, a fresh one from the operating system."""
        kind = X25519PrivateKey
        self._key = kind.generate() if secret is None else kind.from_private_bytes(secret)

    @property
    def public(self) -> bytes:
        return self._key.public_key().public_bytes_raw()

    def exchange(self, public: bytes) -> bytes:
        try:
            return self._key.exchange(X25519PublicKey.from_public_bytes(public))
        except ValueError:
            raise MalformedError("a key that no secret key has") from None


class Pair(NamedTuple):
    """What this node shares with one partner."""

    secret: bytes
    adds: bool  # the other subtracts

    @classmethod
    def derive(cls, exchanged: bytes, context: bytes, *, adds: bool) -> Pair:
        info = b"dsrnode masks " + context
        return cls(HKDF(hashes.SHA256(), KEY_BYTES, salt=None, info=info).derive(exchanged), adds)

    def proof(self) -> bytes:
        """Shows the partner that this node has the secret."""
        return self._derived(b"proof of the adder" if self.adds else b"proof of the subtracter")

    def is_partners_proof(self, proof: bytes) -> bool:
        return constant_time.bytes_eq(proof, self._replace(adds=not self.adds).proof())

    def stream(self, purpose: bytes, zeros: bytes) -> Array:
        cipher = Cipher(
            algorithms.AES(self._derived(b"mask " + purpose)), modes.CTR(_FIRST_COUNTER)
        )
        return np.frombuffer(cipher.encryptor().update(zeros), ring.WORD)

    def _derived(self, purpose: bytes) -> bytes:
        code = hmac.HMAC(self.secret, hashes.SHA256())
        code.update(purpose)
        return code.finalize()


def mask(pairs: Sequence[Pair], purpose: bytes, words: int) -> Array:
    """This node's. No `purpose` may come twice."""
    total, zeros = np.zeros(words, ring.WORD), bytes(words * ring.WORD.itemsize)
    for pair in pairs:
        (ring.add_to if pair.adds else ring.subtract_from)(total, pair.stream(purpose, zeros))
    return total
