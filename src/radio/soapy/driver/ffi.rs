//! Two calls that the soapysdr crate lacks.

#![expect(unsafe_code, reason = "each use is explained where it stands")]

use std::ffi::{CStr, c_char};

use soapysdr_sys as sys;

use crate::radio::offer::Setting;

/// # Safety
///
/// `first` is null, or points to `len` values that outlive the slice.
unsafe fn items<'a, T>(first: *const T, len: usize) -> &'a [T] {
    // SAFETY: as the caller has promised.
    if first.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(first, len) } }
}

/// # Safety
///
/// `text` is null, or points to a C string.
unsafe fn owned(text: *const c_char) -> String {
    // SAFETY: as the caller has promised.
    if text.is_null() { String::new() } else { unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned() }
}

/// The names of the drivers that the loaded modules have registered.
pub(super) fn drivers() -> Vec<String> {
    let (mut names, mut len) = (Vec::new(), 0);
    // SAFETY: each list is read within the length that came with it, and freed once, by the library's own function.
    unsafe {
        let mut modules = sys::SoapySDR_listModules(&mut len);
        for &module in items(modules, len) {
            let mut entries = sys::SoapySDR_getLoaderResult(module);
            names.extend(items(entries.keys, entries.size).iter().map(|&name| owned(name)));
            sys::SoapySDRKwargs_clear(&mut entries);
        }
        sys::SoapySDRStrings_clear(&mut modules, len);
    }
    names
}

/// The settings of a device that is open. The crate keeps its pointer to itself, but for the same arguments the library
/// hands out the same instance, and counts the handles.
pub(super) fn settings(args: &soapysdr::Args) -> Vec<Setting> {
    let mut len = 0;
    // SAFETY: the device is used only between its making and its unmaking, and the list as in `drivers`.
    unsafe {
        let device = sys::SoapySDRDevice_make(args.as_raw_const());
        if device.is_null() {
            return Vec::new();
        }
        let list = sys::SoapySDRDevice_getSettingInfo(device, &mut len);
        let setting = |info: &sys::SoapySDRArgInfo| Setting {
            key: owned(info.key),
            is_flag: info.type_ == sys::SOAPY_SDR_ARG_INFO_BOOL,
            options: items(info.options, info.numOptions).iter().map(|&option| owned(option)).collect(),
        };
        let settings = items(list, len).iter().map(setting).collect();
        sys::SoapySDRArgInfoList_clear(list, len);
        sys::SoapySDRDevice_unmake(device);
        settings
    }
}
