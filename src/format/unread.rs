//! Formats that are known and not read, each with its way out.

use super::bad;
use crate::failure::Result;

/// Where its signature stands, the signature, and what to say.
const FORMATS: &[(usize, &[u8], &str)] = &[
    (0, b"\xd0\xcf\x11\xe0", "an old .xls or an encrypted workbook; save as .xlsx"),
    (0, b"\xff\xd8\xff", "a JPEG, which does not keep exact values; save as PNG or TIFF"),
    (0, b"GIF87a", "a GIF; save as PNG or TIFF"),
    (0, b"GIF89a", "a GIF; save as PNG or TIFF"),
    (8, b"WEBPVP8", "a WebP picture; save as PNG or TIFF"),
    (8, b"WAVEfmt ", "a WAV file; read it with scipy.io.wavfile, and save it with numpy.save"),
    (0, b"Octave-1-", "Octave's binary format; save with -v7"),
    (
        0,
        b"# Dimensions\n",
        "the .hdr of BART's .cfl; read the pair with BART's cfl.readcfl, and save it with numpy.save",
    ),
    (0, b"CDF\x01", CLASSIC_NETCDF),
    (0, b"CDF\x02", CLASSIC_NETCDF),
    (0, b"CDF\x05", CLASSIC_NETCDF),
    (0, b"SIMPLE  =", "FITS; read it with astropy.io.fits.getdata, and save it with numpy.save"),
    (128, b"DICM\x02\0", "DICOM; save pydicom's pixel_array with numpy.save"),
    (344, b"n+1\0", NIFTI),
    (4, b"n+2\0", NIFTI),
    (0, b"PAR1\x15", "Parquet; read it with pandas.read_parquet, and save it as CSV"),
    (
        0,
        b"ARROW1\0",
        "an Arrow or Feather file; read it with pandas.read_feather, and save it as CSV",
    ),
    (0, b"SQLite format 3\0", "a SQLite database; export the table as CSV"),
    (0, b"X\n\0\0\0", "R's .rds; save it with write.csv"),
    (0, b"RDX2\n", R_DATA),
    (0, b"RDX3\n", R_DATA),
    (0, b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it with `zstd -d`, or use gzip"),
    (0, b"\xfd7zXZ\0", "compressed with xz; unpack it with `xz -d`, or use gzip"),
    (4, b"1AY&SY", "compressed with bzip2; unpack it with `bzip2 -d`, or use gzip"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive; unpack it, and send the file inside"),
    (257, b"ustar\0", TAR),
    (257, b"ustar  \0", TAR),
    (
        30,
        b"mimetypeapplication/vnd.oasis.opendocument",
        "an OpenDocument file; save as .xlsx or CSV",
    ),
];
const CLASSIC_NETCDF: &str = "netCDF's classic format; convert it with `nccopy -k nc4`";
const NIFTI: &str = "NIfTI; save nibabel's get_fdata() with numpy.save";
const R_DATA: &str = "R's .RData; save the matrix with write.csv";
const TAR: &str = "a tar archive; unpack it, and send the file inside";

/// Fails if the file is of such a format.
pub(super) fn refuse(file: &[u8]) -> Result<()> {
    if let [0x80, 2..=5, ..] = file {
        return Err(bad("this is a pickle, which is never loaded; save it with numpy.save"));
    }
    let is_it = |(at, signature, _): &&(usize, &[u8], _)| {
        file.get(*at..).is_some_and(|rest| rest.starts_with(signature))
    };
    FORMATS.iter().find(is_it).map_or(Ok(()), |(.., what)| Err(bad(format!("this is {what}"))))
}

/// For bytes that no signature explains.
pub(super) const UNKNOWN: &str = "it is neither text in UTF-8 or UTF-16, nor a .npy, .npz, .mat, .xlsx, \
    HDF5, PNG or TIFF file. Raw values, such as BART's .cfl, do not tell their shape or type: read \
    them with cfl.readcfl or numpy.fromfile, and save them with numpy.save";
