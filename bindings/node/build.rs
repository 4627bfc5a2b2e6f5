//! Links the library as Node needs it.

fn main() {
    napi_build::setup();
}
