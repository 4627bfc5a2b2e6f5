//! Loads a policy file as `gacl check --file` does, and prints the most bytes that were resident.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let bytes = std::fs::read(std::env::args().nth(1).ok_or("expected a file")?)?;
    gacl_engine::PolicyFile::parse(bytes)?.policy()?;
    println!("{}", gacl_bench::memory("self", "VmHWM")?);
    Ok(())
}
