"""Files written from the formats' specifications or by other libraries, never by the readers under test."""

import base64
import struct
import zlib

import edfio
import numpy as np
import scipy.io
import wfdb

FS = 250
LEADS = ("I", "II", "V1")
PATIENT = "Zyxwv"  # a surname and a birth date go into every header that has room for them
BIRTH = "19470311"


def microvolts(seconds=4, n_leads=3):
    """Whole microvolts: spikes on a slow wave, different in each lead."""
    time = np.arange(round(seconds * FS))[:, None] / FS
    sizes = np.arange(1, n_leads + 1)
    spikes = 400 * sizes * np.exp(-(((time % 0.8 - 0.3) / 0.015) ** 2))
    return np.rint(spikes + 150 * np.sin(2 * np.pi * time + sizes)).astype(np.int16)


def write_wfdb(path, digits, fs=FS, leads=LEADS, fmt="16", gain=1000.0):
    n = len(leads)
    wfdb.wrsamp(
        path.stem,
        fs,
        ["mV"] * n,
        list(leads),
        d_signal=digits.astype(np.int64),
        fmt=[fmt] * n,
        adc_gain=[gain] * n,
        baseline=[0] * n,
        comments=[f"{PATIENT} {BIRTH}"],
        write_dir=str(path.parent),
    )
    return path.with_suffix(".hea")


def ishne_header(magic, n_samples, fs, codes, nanovolts=1000, comment=b"variable block"):
    header = bytearray(522)
    header[:8] = magic
    struct.pack_into("<4ih", header, 10, len(comment), n_samples, 522, 522 + len(comment), 1)
    header[68 : 68 + len(PATIENT)] = PATIENT.encode()
    struct.pack_into("<3h", header, 132, 11, 3, 1947)
    unused = [-9] * (12 - len(codes))
    struct.pack_into("<13h", header, 156, len(codes), *codes, *unused)
    struct.pack_into("<12h", header, 206, *[nanovolts] * len(codes), *unused)
    struct.pack_into("<h", header, 272, fs)
    return bytes(header) + comment


def write_ishne(path, digits, fs=FS, leads=LEADS):
    codes = [{"X": 2, "Y": 3, "Z": 4, "I": 5, "II": 6, "V1": 11}[lead] for lead in leads]
    path.write_bytes(ishne_header(b"ISHNE1.0", len(digits), fs, codes) + digits.astype("<i2").tobytes())
    return path


def write_edf(path, digits, fs=FS, leads=LEADS, bdf=False, others=(), annotations=()):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    # One digit is one microvolt, with an offset between the two ranges.
    ranges = {"physical_range": (-20000, 30000), "digital_range": (-30000, 20000)}
    signals = [
        signal(column.astype(float), fs, label=f"ECG {lead}", physical_dimension="uV", **ranges)
        for lead, column in zip(leads, digits.T, strict=True)
    ]
    file([*others, *signals], patient=edfio.Patient(name=PATIENT, code=BIRTH), annotations=annotations).write(path)
    return path


def write_bdf(path, digits, fs=FS, leads=LEADS):
    return write_edf(path, digits, fs, leads, bdf=True)


def write_dicom(path, digits, fs=FS, leads=LEADS, **channel_fields):
    import pydicom

    def item(**fields):
        dataset = pydicom.Dataset()
        dataset.update(fields)
        return dataset

    def group(label, samples):
        codes = {"I": 1, "II": 2, "V1": 3, "X": 16, "Y": 17, "Z": 18}
        channels = [
            item(
                ChannelSourceSequence=[item(CodeValue=f"2:{codes[lead]}", CodeMeaning="Ableitung")],
                ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
                **{"ChannelSensitivity": 2, "ChannelSensitivityCorrectionFactor": 0.5} | channel_fields,
            )
            for lead in leads
        ]
        wave = item(
            MultiplexGroupLabel=label,
            NumberOfWaveformChannels=len(leads),
            NumberOfWaveformSamples=len(samples),
            SamplingFrequency=fs,
            ChannelDefinitionSequence=channels,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
        )
        wave.add_new("WaveformPaddingValue", "OW", b"\x00\x80")
        wave.add_new("WaveformData", "OW", samples.astype("<i2").tobytes())
        return wave

    dataset = item(
        PatientName=PATIENT,
        PatientBirthDate=BIRTH,
        SOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.2",
        SOPInstanceUID="1.2.3",
        WaveformSequence=[group("MEDIAN BEAT", digits[:200] // 2), group("RHYTHM", digits)],
    )
    dataset.ensure_file_meta()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    dataset.save_as(path, enforce_file_format=True)
    return path


def write_muse(path, digits, fs=FS, leads=LEADS):
    def waveform(kind, samples):
        data = "".join(
            f"<LeadData><LeadAmplitudeUnitsPerBit>1,00</LeadAmplitudeUnitsPerBit><LeadID>{lead}</LeadID>"
            f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadDataCRC32>{zlib.crc32(content)}</LeadDataCRC32>"
            f"<WaveFormData>\n{base64.encodebytes(content).decode()}</WaveFormData></LeadData>"
            for lead, content in zip(leads, (column.astype("<i2").tobytes() for column in samples.T), strict=True)
        )
        rate = f"<SampleBase>{fs // 10}</SampleBase><SampleExponent>1</SampleExponent>"
        return f"<Waveform><WaveformType>{kind}</WaveformType>{rate}{data}</Waveform>"

    path.write_text(
        '<?xml version="1.0" encoding="ISO-8859-1"?><!DOCTYPE RestingECG SYSTEM "restecg.dtd"><RestingECG>'
        f"<PatientLastName>{PATIENT}é</PatientLastName><DateofBirth>{BIRTH}</DateofBirth>"
        f"{waveform('Median', digits[:200] // 2)}{waveform('Rhythm', digits)}</RestingECG>",
        encoding="latin-1",
    )
    return path


def write_cardiosoft(path, digits, fs=FS, leads=LEADS):
    def section(tag, samples):
        data = "".join(
            f'<WaveformData lead="{lead}">\n{",".join(map(str, column))}</WaveformData>'
            for lead, column in zip(leads, samples.T, strict=True)
        )
        return f'<{tag}><SampleRate>{fs}</SampleRate><Resolution units="uVperLsb">1</Resolution>{data}</{tag}>'

    median, strip = section("MedianSamples", digits[:200] // 2), section("StripData", digits)
    path.write_text(f"<CardiologyXML><FamilyName>{PATIENT}</FamilyName>{median}{strip}</CardiologyXML>")
    return path


def write_philips(path, digits, fs=FS, leads=LEADS):
    path.write_text(
        f'<restingecgdata xmlns="urn:example"><lastname>{PATIENT}</lastname><signalcharacteristics>'
        f"<samplingrate>{fs}</samplingrate><resolution>1</resolution></signalcharacteristics>"
        f'<parsedwaveforms dataencoding="Base64" leadlabels="{" ".join(leads)}" '
        f'durationperchannel="{len(digits) * 1000 // fs}">'
        f"{base64.b64encode(digits.T.astype('<i2').tobytes()).decode()}</parsedwaveforms></restingecgdata>",
        encoding="utf-16",
    )
    return path


def hl7_set(digits, fs, leads, head="20240101120000.000"):
    def sequence(code, value):
        return f'<component><sequence><code code="{code}"/><value>{value}</value></sequence></component>'

    scale = '<origin value="0.1" unit="mV"/><scale value="1" unit="uV"/>'
    parts = [sequence("TIME_ABSOLUTE", f'<head value="{head}"/><increment value="{1000 / fs}" unit="ms"/>')]
    for lead, column in zip(leads, digits.T, strict=True):
        parts.append(sequence(f"MDC_ECG_LEAD_{lead}", f"{scale}<digits>{' '.join(map(str, column - 100))}</digits>"))
    return f"<component><sequenceSet>{''.join(parts)}</sequenceSet></component>"


def write_hl7(path, digits, fs=FS, leads=LEADS, sets=None):
    median = f"<derivation><derivedSeries>{hl7_set(digits[:200] // 2, fs, leads)}</derivedSeries></derivation>"
    path.write_text(
        f'<AnnotatedECG xmlns="urn:hl7-org:v3"><name>{PATIENT}</name><birthTime value="{BIRTH}"/><component><series>'
        f'<code code="RHYTHM"/>{median}{sets or hl7_set(digits, fs, leads)}</series></component></AnnotatedECG>'
    )
    return path


def write_text(path, digits, fs=FS, leads=LEADS):
    rows = [
        ",".join([f"{row / fs:.4f}", *(f"{value / 1000:.3f}" for value in values)]) for row, values in enumerate(digits)
    ]
    path.write_text("\n".join([f"Patient: {PATIENT}, born {BIRTH}", ",".join(["time", *leads]), *rows, ""]))
    return path


def write_npz(path, digits, fs=FS, leads=LEADS):
    with path.open("wb") as file:
        np.savez_compressed(file, signal=digits, fs=fs, leads=leads, units="uV", patient=PATIENT)
    return path


def write_matlab(path, digits, fs=FS, leads=LEADS):
    record = {"data": digits.T / 1000, "Fs": fs, "lead_names": np.array(leads, object), "name": PATIENT}
    scipy.io.savemat(path, {"ECG": record}, appendmat=False, do_compression=True)
    return path


WRITERS = {
    write.__name__.removeprefix("write_"): write
    for write in (
        write_wfdb,
        write_ishne,
        write_edf,
        write_bdf,
        write_dicom,
        write_muse,
        write_cardiosoft,
        write_philips,
        write_hl7,
        write_text,
        write_npz,
        write_matlab,
    )
}
