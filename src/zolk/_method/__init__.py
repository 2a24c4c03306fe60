"""The methods. Each proposes probes and takes their values; none calls f."""
