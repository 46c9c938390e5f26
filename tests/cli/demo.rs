//! `demo` finds what it planted, and the commands that it prints repeat it.

use crate::support::Sandbox;

#[test]
fn the_demo_recovers_its_causes_and_its_commands_repeat_it() {
    let sandbox = Sandbox::new();
    let shown = sandbox.ok("demo").stdout;
    assert!(shown.contains("Recovered 12 of the 12 planted causes"), "{shown}");
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 0, "the demo leaves nothing behind");
    let commands = shown.lines().filter_map(|line| line.strip_prefix("  sgimc-stream "));
    let outputs: Vec<_> = commands.map(|command| sandbox.ok(command).stdout).collect();
    let evaluation = outputs.iter().find(|output| output.contains("pooled")).unwrap();
    assert!(shown.contains(evaluation), "{evaluation}");
}
