"""Where new potential objects come from. Each way is an `Initiator`."""
