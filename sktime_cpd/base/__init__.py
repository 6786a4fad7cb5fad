"""The contract that every detector keeps."""

__all__: list[str] = []
