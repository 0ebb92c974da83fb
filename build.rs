//! Rebuilds the binary when a file that is compiled into it is added or removed.

fn main() {
    for folder in ["migrations", "providers", "static"] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
