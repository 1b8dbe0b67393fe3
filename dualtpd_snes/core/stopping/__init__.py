"""When a solve is done: the certificate, and the one rule that every route stops by."""
