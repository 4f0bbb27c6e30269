"""HTTP only: the front process, which never decodes a body."""
