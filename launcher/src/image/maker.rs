//! Makes the image: collects the bootloader's and the user's files, chooses the output path, and
//! writes the files in the chosen format.

use std::path::{Path, PathBuf};

use super::bootloader::{self, Bootloader, BuiltinBootloader, PendingDiskImage};
use super::context::ImageContext;
use super::executable::ExecutableKind;
use super::files::ImageFiles;
use super::format::{self, BootableImage, ImageFormat, ImageMedium};
use super::store::{self, BuildOutput, InUsePolicy};
use crate::cache::{CacheKey, FileStamp};
use crate::error::{Error, Result};

/// The number of hash digits in an image's default file name. The hash is computed from the
/// executable's path.
const PATH_HASH_DIGITS: usize = 8;

/// Makes an image by combining a bootloader with an image format. Each field may hold a custom
/// implementation from a user of the library. Where a field is `None`, the settings select a
/// built-in implementation.
pub struct ImageAssembler {
    pub bootloader: Option<Box<dyn Bootloader>>,
    pub format: Option<Box<dyn ImageFormat>>,
}

/// An up-to-date image, with the lock that keeps other runs from replacing it.
pub struct LockedImage {
    pub image: BootableImage,
    _output: Option<BuildOutput>,
}

/// A file or directory that the settings add to the image.
struct ExtraFile {
    path_in_image: String,
    source: PathBuf,
}

impl ImageAssembler {
    /// Makes the image, unless it is up to date.
    pub fn make(&self, context: &ImageContext, if_in_use: InUsePolicy) -> Result<LockedImage> {
        if let Some(bootloader) = &self.bootloader {
            return self.make_from_files(context, bootloader.as_ref(), if_in_use);
        }
        match context.executable.kind {
            ExecutableKind::Cdrom => Ok(LockedImage::from_executable(context, ImageMedium::Cdrom)),
            ExecutableKind::UefiDisk | ExecutableKind::BiosDisk => {
                Ok(LockedImage::from_executable(context, ImageMedium::Disk))
            }
            _ => match bootloader::builtin(context.loader) {
                BuiltinBootloader::FileList(bootloader) => {
                    self.make_from_files(context, bootloader, if_in_use)
                }
                BuiltinBootloader::WholeDisk(plan) => make_whole_disk(context, plan, if_in_use),
            },
        }
    }

    fn make_from_files(
        &self,
        context: &ImageContext,
        bootloader: &dyn Bootloader,
        if_in_use: InUsePolicy,
    ) -> Result<LockedImage> {
        let format = self
            .format
            .as_deref()
            .unwrap_or(format::builtin(context.format()));
        let medium = format.medium();
        let mut files = bootloader.files(context, medium)?;
        for extra in extra_files(context) {
            files.add(&extra.path_in_image, extra.source)?;
        }
        if files.direct && files.is_empty() {
            return Ok(LockedImage::from_executable(context, ImageMedium::Kernel));
        }
        let path = chosen_output(context, &files)?.unwrap_or(default_output(context, format));
        let key = self.key(context, &files, format)?;
        let output = store::make(context, &path, &key, if_in_use, |temporary| {
            format.write(context, &files, temporary)?;
            bootloader.install(context, medium, temporary)
        })?;
        let mut made = LockedImage::from_output(context, output, medium);
        if files.direct {
            made.image = made.image.beside_kernel();
        }
        Ok(made)
    }

    /// Hashes every input that affects the image's content.
    fn key(
        &self,
        context: &ImageContext,
        files: &ImageFiles,
        format: &dyn ImageFormat,
    ) -> Result<CacheKey> {
        let mut key = files
            .key(&context.cache)?
            .with(format.extension())
            .with(context.volume_label())
            .with(context.boot_type().to_string());
        // A custom bootloader or image format is compiled into the program that is running now.
        // Include the metadata of that program's file in the hash, so that rebuilding the program
        // also rebuilds the image.
        if (self.bootloader.is_some() || self.format.is_some())
            && let Ok(caller) = std::env::current_exe().and_then(|path| path.metadata())
        {
            key = key.with(FileStamp::of(&caller).bytes());
        }
        Ok(key)
    }
}

impl LockedImage {
    /// Uses the executable itself as the image.
    fn from_executable(context: &ImageContext, medium: ImageMedium) -> Self {
        Self {
            image: BootableImage::new(context.executable(), medium),
            _output: None,
        }
    }

    fn from_output(context: &ImageContext, output: BuildOutput, medium: ImageMedium) -> Self {
        let verb = if output.reused { "reusing" } else { "built" };
        context.trace(format!("{verb} {}", output.path.display()));
        Self {
            image: BootableImage::new(&output.path, medium),
            _output: Some(output),
        }
    }
}

impl ExtraFile {
    /// Describes the host's file `source`, to be copied to `destination` in the image. A
    /// `destination` that ends in a slash is a directory, and the file keeps its name in that
    /// directory.
    fn new(context: &ImageContext, destination: &str, source: &Path) -> Self {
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

/// Makes a disk image with the `bootloader` crate. The image is written beside the executable,
/// where the `bootimage` tool would put it.
fn make_whole_disk(
    context: &ImageContext,
    plan: fn(&ImageContext) -> Result<PendingDiskImage<'_>>,
    if_in_use: InUsePolicy,
) -> Result<LockedImage> {
    if !extra_files(context).is_empty() {
        let cause = "the bootloader crate's disk holds only the kernel";
        return Err(Error::new("add", "`extra-files`", cause));
    }
    let disk = plan(context)?;
    let beside = context.executable().with_file_name(disk.name);
    let path = chosen_output(context, &ImageFiles::new())?.unwrap_or(beside);
    let output = store::make(context, &path, &disk.key, if_in_use, disk.write)?;
    Ok(LockedImage::from_output(context, output, ImageMedium::Disk))
}

fn extra_files(context: &ImageContext) -> Vec<ExtraFile> {
    let mut files = Vec::new();
    for source in context.settings.extra_files.as_deref().unwrap_or_default() {
        files.push(ExtraFile::new(context, "/", source));
    }
    for (destination, source) in &context.settings.placed_files {
        files.push(ExtraFile::new(context, destination, source));
    }
    files
}

/// Returns the default path of the image. Its name includes a hash of the executable's path,
/// because several profiles and targets build executables of the same name.
fn default_output(context: &ImageContext, format: &dyn ImageFormat) -> PathBuf {
    let stem = context.executable.stem();
    let hash = store::key_of_path(context.executable()).hex();
    let name = format!(
        "{stem}-{}.{}",
        &hash[..PATH_HASH_DIGITS],
        format.extension()
    );
    context.output_dir().join(name)
}

/// Returns the image path that the user has chosen with the setting `image.output`, if any. The
/// setting is ignored for tests, because parallel tests would overwrite each other's image.
fn chosen_output(context: &ImageContext, files: &ImageFiles) -> Result<Option<PathBuf>> {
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

/// Returns whether the host's file at `path` is an input of the image.
fn is_input(context: &ImageContext, files: &ImageFiles, path: &Path) -> bool {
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
