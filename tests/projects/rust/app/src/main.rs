//! A program that prints its working directory, arguments and environment variables, one per line.

fn main() {
    app::check_guest();
    println!("in {}", std::env::current_dir().unwrap().display());
    std::env::args()
        .skip(1)
        .for_each(|argument| println!("argument {argument}"));
    std::env::vars().for_each(|(name, value)| println!("{name}={value}"));
}
