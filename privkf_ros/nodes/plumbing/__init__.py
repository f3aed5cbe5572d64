"""What nodes share: domains, subscriptions, parameters, diagnostics and the sealed link."""
