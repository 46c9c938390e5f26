//! Exit codes and the flags that all commands share.

use crate::support::Sandbox;

#[test]
fn wrong_usage_exits_with_2() {
    let sandbox = Sandbox::new();
    sandbox.fails("", 2, &["Usage"]);
    sandbox.fails("info x --memory lots", 2, &["--memory", "512M"]);
    sandbox.fails("info x --memory 1M", 2, &["too small", "--memory"]);
    sandbox.fails("info x --threads 0", 2, &["--threads"]);
}
