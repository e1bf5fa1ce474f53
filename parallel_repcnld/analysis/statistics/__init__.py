"""Numbers from a result's draws. Nothing here judges them."""
