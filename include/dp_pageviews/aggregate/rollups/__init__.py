"""Weekly and monthly sums of the noisy counts that draws have kept. It draws no noise."""
