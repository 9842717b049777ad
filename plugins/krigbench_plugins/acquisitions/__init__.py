"""What a campaign expects a run to bring, which decides the next one."""
