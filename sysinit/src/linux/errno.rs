//! The symbolic names of errno values, which are the same on amd64, arm64 and riscv64.

/// An errno value and its symbolic name, such as 2 and `ENOENT`.
struct ErrnoName {
    number: u32,
    text: &'static str,
}

macro_rules! names {
    ($($name:ident)*) => {
        &[$(ErrnoName { number: linux_raw_sys::errno::$name, text: stringify!($name) }),*]
    };
}

/// Every errno that Linux defines, in ascending order.
const NAMES: &[ErrnoName] = names! {
    EPERM ENOENT ESRCH EINTR EIO ENXIO E2BIG ENOEXEC EBADF ECHILD EAGAIN ENOMEM EACCES EFAULT
    ENOTBLK EBUSY EEXIST EXDEV ENODEV ENOTDIR EISDIR EINVAL ENFILE EMFILE ENOTTY ETXTBSY EFBIG
    ENOSPC ESPIPE EROFS EMLINK EPIPE EDOM ERANGE EDEADLK ENAMETOOLONG ENOLCK ENOSYS ENOTEMPTY ELOOP
    ENOMSG EIDRM ECHRNG EL2NSYNC EL3HLT EL3RST ELNRNG EUNATCH ENOCSI EL2HLT EBADE EBADR EXFULL
    ENOANO EBADRQC EBADSLT EBFONT ENOSTR ENODATA ETIME ENOSR ENONET ENOPKG EREMOTE ENOLINK EADV
    ESRMNT ECOMM EPROTO EMULTIHOP EDOTDOT EBADMSG EOVERFLOW ENOTUNIQ EBADFD EREMCHG ELIBACC ELIBBAD
    ELIBSCN ELIBMAX ELIBEXEC EILSEQ ERESTART ESTRPIPE EUSERS ENOTSOCK EDESTADDRREQ EMSGSIZE
    EPROTOTYPE ENOPROTOOPT EPROTONOSUPPORT ESOCKTNOSUPPORT EOPNOTSUPP EPFNOSUPPORT EAFNOSUPPORT
    EADDRINUSE EADDRNOTAVAIL ENETDOWN ENETUNREACH ENETRESET ECONNABORTED ECONNRESET ENOBUFS EISCONN
    ENOTCONN ESHUTDOWN ETOOMANYREFS ETIMEDOUT ECONNREFUSED EHOSTDOWN EHOSTUNREACH EALREADY
    EINPROGRESS ESTALE EUCLEAN ENOTNAM ENAVAIL EISNAM EREMOTEIO EDQUOT ENOMEDIUM EMEDIUMTYPE
    ECANCELED ENOKEY EKEYEXPIRED EKEYREVOKED EKEYREJECTED EOWNERDEAD ENOTRECOVERABLE ERFKILL
    EHWPOISON
};

/// The first letter of every errno name. [`name`] omits it.
pub const PREFIX: &str = "E";
/// The name for an unknown errno. After [`PREFIX`], it reads `ERROR`.
const UNKNOWN: &[u8] = b"RROR";
const SEPARATOR: u8 = b' ';

/// All errno names, packed into one string that is a third of the size of [`NAMES`]. The size
/// matters, because the names are linked into every init that reports errors. The name of errno `n`
/// follows the `n`th separator, and omits the leading `E`.
static PACKED: [u8; pack(&mut [0; 2048])] = {
    let mut packed = [0; _];
    pack(&mut packed);
    packed
};

/// Writes the packed errno names into `output`, and returns their total length.
const fn pack(output: &mut [u8]) -> usize {
    let mut length = 0;
    let mut separators = 0;
    let mut names = NAMES;
    while let [name, rest @ ..] = names {
        while separators < name.number {
            output[length] = SEPARATOR;
            length += 1;
            separators += 1;
        }
        let (_, text) = name.text.as_bytes().split_at(PREFIX.len());
        let (_, free) = output.split_at_mut(length);
        let (destination, _) = free.split_at_mut(text.len());
        destination.copy_from_slice(text);
        length += text.len();
        names = rest;
    }
    length
}

/// Returns the name of `errno` without its [`PREFIX`], such as `NOENT`.
pub fn name(errno: u16) -> &'static [u8] {
    match PACKED.split(|&byte| byte == SEPARATOR).nth(errno.into()) {
        Some(name) if !name.is_empty() => name,
        _ => UNKNOWN,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_of_linux_has_its_name() {
        for ErrnoName { number, text } in NAMES {
            assert_eq!(name(*number as u16), &text.as_bytes()[1..]);
        }
        // Linux leaves errnos 41 and 58 unused, and its highest errno is 133.
        let unnamed = (0..=134).filter(|&number| name(number) == UNKNOWN);
        assert!(unnamed.eq([0, 41, 58, 134]));
    }
}
