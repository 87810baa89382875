<?xml version="1.0" encoding="UTF-8"?>
<!-- For Gadgetron: as csmri_connect.xml, and then Gadgetron's usual scaling to 12 bits. -->
<configuration>
  <version>2</version>
  <readers>
    <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
  </readers>
  <writers>
    <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
  </writers>
  <stream>
    <external>
      <connect address="127.0.0.1" port="18000"/>
      <configuration>
        <property name="config" value="default"/>
        <!-- The gadgets below need float pixels, and would leave a scale in the meta wrong. -->
        <property name="ImageOutput.pixel_scale" value="none"/>
      </configuration>
    </external>
    <gadget><dll>gadgetron_mricore</dll><classname>AutoScaleGadget</classname></gadget>
    <gadget><dll>gadgetron_mricore</dll><classname>FloatToUShortGadget</classname></gadget>
  </stream>
</configuration>
