//! The `bandskim` program.

fn main() -> std::process::ExitCode {
    bandskim::main()
}
