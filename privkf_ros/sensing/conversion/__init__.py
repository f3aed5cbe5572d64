"""From a sample to what the filter fuses: values in the deployment's frame, with H and R."""
