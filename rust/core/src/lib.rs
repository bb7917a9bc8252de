//! Local polynomial regression for pooled responses.
