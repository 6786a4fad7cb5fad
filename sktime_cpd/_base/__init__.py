"""The contract that every detector shares."""
