//! Links the kernel into the top 2 GiB of the address space, where Limine loads it.

fn main() {
    println!("cargo::rustc-link-arg=--image-base=0xffffffff80000000");
}
