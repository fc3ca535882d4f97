"""grifo µP25, ALB E25 and ALB S25."""
