"""The certificate and the key by which clients know the server."""

from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from tickwatch import InputError


class Identity(NamedTuple):
    certificate: x509.Certificate
    private_key: RSAPrivateKey
    uri: str
    """The application's, which clients compare with that in the certificate."""


def read_identity(cert: Path | None, key: Path | None) -> Identity | None:
    if cert is None and key is None:
        return None
    if cert is None or key is None:
        raise InputError("give both its cert and its key")
    try:
        certificate = _certificate(cert.read_bytes())
        private = serialization.load_pem_private_key(key.read_bytes(), password=None)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        [uri, *_] = names.get_values_for_type(x509.UniformResourceIdentifier)
        if isinstance(private, RSAPrivateKey) and private.public_key() == certificate.public_key():
            return Identity(certificate, private, uri)
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    except (ValueError, TypeError, x509.ExtensionNotFound):
        pass
    raise InputError(
        f"{cert} and {key} must be a matching RSA pair, with a URI among the certificate's "
        "alternative names and the key in unencrypted PEM"
    )


def _certificate(stored: bytes) -> x509.Certificate:
    if b"-----BEGIN" in stored:
        return x509.load_pem_x509_certificate(stored)
    return x509.load_der_x509_certificate(stored)
