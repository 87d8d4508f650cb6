//! A certificate authority and identities for a trial.

use std::io::Write;
use std::path::{Path, PathBuf};

use jiff::civil::Date;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose,
};
use tieline_input::Fault;

use super::{COORDINATOR, PemFiles, identity_of};

/// Every agent's certificate also holds these, for general tools on its own machine.
pub(super) const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];
const AUTHORITY: &str = "Tieline trial CA";
const AUTHORITY_DAYS: i64 = 3650;

/// One party's folder of [`PemFiles`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Issued {
    pub identity: String,
    pub folder: PathBuf,
    /// `None` for an identity that was there already, and is left as it is.
    pub expires: Option<Date>,
}

fn params(names: Vec<String>, common_name: &str, days: i64) -> Result<(CertificateParams, Date), rcgen::Error> {
    let today = jiff::Timestamp::now().to_zoned(jiff::tz::TimeZone::UTC).date();
    // Starting yesterday allows for clocks that differ.
    let [first, last] = [-1, days].map(|days| today.saturating_add(jiff::Span::new().days(days)));
    let mut params = CertificateParams::new(names)?;
    [params.not_before, params.not_after] =
        [first, last].map(|day| rcgen::date_time_ymd(day.year().into(), day.month() as u8, day.day() as u8));
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    Ok((params, last))
}

/// Never replaces a file.
fn create(path: &Path, pem: &str, secret: bool) -> Result<(), Fault> {
    let mut options = std::fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, if secret { 0o600 } else { 0o644 });
    let folder = std::fs::create_dir_all(path.parent().unwrap_or(path));
    let written = folder.and_then(|()| options.write(true).create_new(true).open(path)?.write_all(pem.as_bytes()));
    written.map_err(|error| Fault::in_file(path, format!("cannot be written: {error}")))
}

/// Makes what is missing of a CA in `folder`, and of identities for the coordinator and for `areas` below it.
pub fn issue(folder: &Path, areas: &[String], days: u16) -> Result<Vec<Issued>, Fault> {
    let failed = |error: rcgen::Error| Fault::in_file(folder, format!("no certificate can be made: {error}"));
    let (ca_path, key_path) = (folder.join("ca.crt"), folder.join("ca.key"));
    let (mut authority, _) = params(Vec::new(), AUTHORITY, AUTHORITY_DAYS).map_err(failed)?;
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    if !ca_path.exists() {
        let key = KeyPair::generate().map_err(failed)?;
        create(&key_path, &key.serialize_pem(), true)?;
        create(&ca_path, &authority.self_signed(&key).map_err(failed)?.pem(), false)?;
    }
    let read = |path: &Path| {
        std::fs::read_to_string(path).map_err(|error| Fault::in_file(path, format!("cannot be read: {error}")))
    };
    let (ca_pem, key) = (read(&ca_path)?, KeyPair::from_pem(&read(&key_path)?));
    let key = key.ok().filter(|key| is_own(&ca_pem, key));
    let key =
        key.ok_or_else(|| Fault::in_file(&ca_path, "is not a trial CA with the key in ca.key; choose another folder"))?;
    let issuer = Issuer::new(authority, key);

    let party = |identity: String, folder: PathBuf, more: &[&str]| {
        let files = PemFiles::in_folder(&folder);
        if files.cert.exists() {
            return Ok(Issued { identity, folder, expires: None });
        }
        let names = [identity.as_str()].iter().chain(more).map(|&name| name.to_owned()).collect();
        let (mut params, expires) = params(names, &identity, days.into()).map_err(failed)?;
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        params.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate().map_err(failed)?;
        create(&files.key, &key.serialize_pem(), true)?;
        create(&files.ca, &ca_pem, false)?;
        create(&files.cert, &params.signed_by(&key, &issuer).map_err(failed)?.pem(), false)?;
        Ok(Issued { identity, folder, expires: Some(expires) })
    };
    let agents = areas.iter().map(|area| party(identity_of(area), folder.join("agents").join(area), &LOOPBACK));
    std::iter::once(party(COORDINATOR.into(), folder.join(COORDINATOR), &[])).chain(agents).collect()
}

fn is_own(ca_pem: &str, key: &KeyPair) -> bool {
    let matches = |pem: x509_parser::pem::Pem| {
        let certificate = pem.parse_x509().ok()?;
        let same_key = *certificate.public_key().subject_public_key.data == *key.public_key_raw();
        Some(same_key && super::names_in(&pem.contents) == [AUTHORITY])
    };
    x509_parser::pem::parse_x509_pem(ca_pem.as_bytes()).ok().and_then(|(_, pem)| matches(pem)).unwrap_or(false)
}
