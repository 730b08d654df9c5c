//! Making the image: a bootloader's files and the user's, in a format, at a place of their own.

use std::path::{Path, PathBuf};

use super::bootloader::{self, Bootloader, Disk, Stock};
use super::context::Context;
use super::executable::Kind;
use super::files::Files;
use super::format::{self, Image, ImageFormat, Medium};
use super::store::{self, IfBusy, Product};
use crate::cache::{Key, Stamp};
use crate::error::{Error, Result};

/// How many digits of a hash tell apart the images of executables of one name.
const PLACE_DIGITS: usize = 8;

/// The stages that make an image. `None` stands for the built-in one that the settings choose.
pub struct Maker {
    pub bootloader: Option<Box<dyn Bootloader>>,
    pub format: Option<Box<dyn ImageFormat>>,
}

/// An image, which no other run replaces while this value lives.
pub struct Made {
    pub image: Image,
    _product: Option<Product>,
}

/// A file or directory that the settings add to the image.
struct ExtraFile {
    path_in_image: String,
    source: PathBuf,
}

impl Maker {
    /// Makes the image, unless it is up to date.
    pub fn make(&self, context: &Context, if_busy: IfBusy) -> Result<Made> {
        if let Some(bootloader) = &self.bootloader {
            return self.make_from_files(context, bootloader.as_ref(), if_busy);
        }
        match context.executable.kind {
            Kind::Cdrom => Ok(Made::as_it_is(context, Medium::Cdrom)),
            Kind::UefiDisk | Kind::BiosDisk => Ok(Made::as_it_is(context, Medium::Disk)),
            _ => match bootloader::stock(context.loader) {
                Stock::Files(bootloader) => self.make_from_files(context, bootloader, if_busy),
                Stock::Disk(plan) => make_whole_disk(context, plan, if_busy),
            },
        }
    }

    fn make_from_files(
        &self,
        context: &Context,
        bootloader: &dyn Bootloader,
        if_busy: IfBusy,
    ) -> Result<Made> {
        let format = self
            .format
            .as_deref()
            .unwrap_or(format::stock(context.format()));
        let medium = format.medium();
        let mut files = bootloader.files(context, medium)?;
        for extra in extra_files(context) {
            files.add(&extra.path_in_image, extra.source)?;
        }
        if files.direct && files.is_empty() {
            return Ok(Made::as_it_is(context, Medium::Kernel));
        }
        let path = chosen_output(context, &files)?.unwrap_or(usual_output(context, format));
        let key = self.key(context, &files, format)?;
        let product = store::make(context, &path, &key, if_busy, |draft| {
            format.write(context, &files, draft)?;
            bootloader.install(context, medium, draft)
        })?;
        let mut made = Made::of_product(context, product, medium);
        if files.direct {
            made.image = made.image.beside_kernel();
        }
        Ok(made)
    }

    /// A hash of all that decides the image's content.
    fn key(&self, context: &Context, files: &Files, format: &dyn ImageFormat) -> Result<Key> {
        let mut key = files
            .key(&context.cache)?
            .with(format.extension())
            .with(context.volume_label())
            .with(context.boot_type().to_string());
        // Where the caller's code has a part in the image, a new build of it makes a new image.
        if (self.bootloader.is_some() || self.format.is_some())
            && let Ok(caller) = std::env::current_exe().and_then(|path| path.metadata())
        {
            key = key.with(Stamp::of(&caller).bytes());
        }
        Ok(key)
    }
}

impl Made {
    /// The executable itself as the image.
    fn as_it_is(context: &Context, medium: Medium) -> Self {
        Self {
            image: Image::new(context.executable(), medium),
            _product: None,
        }
    }

    fn of_product(context: &Context, product: Product, medium: Medium) -> Self {
        let verb = if product.reused { "reusing" } else { "built" };
        context.trace(format!("{verb} {}", product.path.display()));
        Self {
            image: Image::new(&product.path, medium),
            _product: Some(product),
        }
    }
}

impl ExtraFile {
    /// A `destination` that ends in a slash names a directory to put `source` in.
    fn new(context: &Context, destination: &str, source: &Path) -> Self {
        let mut path_in_image = destination.to_owned();
        if destination.ends_with('/') {
            path_in_image += &source.file_name().unwrap_or_default().to_string_lossy();
        }
        Self {
            path_in_image,
            source: context.project.resolve(source),
        }
    }
}

/// Has the `bootloader` crate make its disk, which goes beside the executable as with bootimage.
fn make_whole_disk(
    context: &Context,
    plan: fn(&Context) -> Result<Disk<'_>>,
    if_busy: IfBusy,
) -> Result<Made> {
    if !extra_files(context).is_empty() {
        let cause = "the bootloader crate's disk holds only the kernel";
        return Err(Error::new("add", "`extra-files`", cause));
    }
    let disk = plan(context)?;
    let beside = context.executable().with_file_name(disk.name);
    let path = chosen_output(context, &Files::new())?.unwrap_or(beside);
    let product = store::make(context, &path, &disk.key, if_busy, disk.write)?;
    Ok(Made::of_product(context, product, Medium::Disk))
}

fn extra_files(context: &Context) -> Vec<ExtraFile> {
    let mut files = Vec::new();
    for source in context.settings.extra_files.as_deref().unwrap_or_default() {
        files.push(ExtraFile::new(context, "/", source));
    }
    for (destination, source) in &context.settings.placed_files {
        files.push(ExtraFile::new(context, destination, source));
    }
    files
}

/// Executables of one name come from several profiles and targets, and each has an image of its
/// own.
fn usual_output(context: &Context, format: &dyn ImageFormat) -> PathBuf {
    let stem = context.executable.stem();
    let place = store::key_of_path(context.executable()).hex();
    let name = format!("{stem}-{}.{}", &place[..PLACE_DIGITS], format.extension());
    context.output_dir().join(name)
}

/// The path that `image.output` names. Tests run side by side, so they never share it.
fn chosen_output(context: &Context, files: &Files) -> Result<Option<PathBuf>> {
    let output = match &context.settings.output {
        Some(named) if !context.is_test => context.output_dir().join(named),
        _ => return Ok(None),
    };
    if is_input(context, files, &output) {
        let error = Error::new(
            "write",
            output.display(),
            "the image is made from that file",
        );
        return Err(error.with_remedy("name another `image.output`"));
    }
    Ok(Some(output))
}

/// Whether the image is made from the host's file at `path`.
fn is_input(context: &Context, files: &Files, path: &Path) -> bool {
    let Ok(path) = path.canonicalize() else {
        return false;
    };
    let is_same = |input: &Path| input.canonicalize().is_ok_and(|input| input == path);
    if let Some(config_file) = &context.settings.config_file
        && is_same(&context.project.resolve(config_file))
    {
        return true;
    }
    is_same(context.executable()) || files.host_paths().any(is_same)
}
